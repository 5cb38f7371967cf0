import { defaultRule, fetchGenesis, formatRule, parseRule, type Rule, type Thresholds } from '@flexbft/client'
import type { VNode } from 'preact'
import { useEffect, useErrorBoundary, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks'
import type { PageContext } from './model/page-context.js'
import { carried } from './model/rule-share.js'
import { Session } from './model/session.js'
import { useAnswer } from './model/use-answer.js'
import { Overview } from './overview/overview.js'
import { BlockPage } from './pages/block.js'
import { BlocksPage } from './pages/blocks.js'
import { SearchPage } from './pages/search.js'
import { TransactionPage } from './pages/transaction.js'
import { Alerts } from './parts/alerts.js'
import { Empty } from './parts/card.js'
import { Footer } from './parts/footer.js'
import { Header } from './parts/header.js'
import { routeOf } from './route.js'

export function App({ nodeUrl }: { nodeUrl: string }): VNode {
  const { value: genesis, problem } = useAnswer(nodeUrl, (signal) => fetchGenesis(nodeUrl, { signal }))
  const [, setRounds] = useState(0)
  const session = useMemo(
    () =>
      genesis && new Session(genesis, nodeUrl, checkpointInUrl(), () => setRounds((rounds) => rounds + 1)),
    [genesis],
  )

  return (
    <>
      <Header session={session} problem={session ? session.problem : problem} />
      <Alerts session={session} problem={session ? session.problem : problem} />
      {session ? <Main session={session} /> : <p class="splash">Asking the node for its genesis…</p>}
      {session && <Footer chain={session.chain} checkpoint={session.checkpoint} />}
    </>
  )
}

function Main({ session }: { session: Session }): VNode {
  const { chain, lastPoll, problem } = session
  const { current } = session.sets
  // Until the first poll, it is not known whose votes a number in the address counts.
  const [linked] = useState(() => new URLSearchParams(location.search).get('rule') ?? '')
  const [chosen, setChosen] = useState<{ rule: Rule; under: Thresholds }>()
  const firstSeen = useRef<Thresholds | undefined>(undefined)
  firstSeen.current ??= lastPoll && current
  const under = chosen?.under ?? firstSeen.current ?? current
  const rule = useMemo(
    () => carried(chosen?.rule ?? ruleOf(linked, under), under, current),
    [chosen, current, under],
  )
  const setRule = (next: Rule): void => setChosen({ rule: next, under: current })
  const [fragment, setFragment] = useState(location.hash)
  const main = useRef<HTMLElement>(null)

  useLayoutEffect(() => {
    document.title = `${chain.genesis.chainId} · flexbft explorer`
    addEventListener('hashchange', () => {
      setFragment(location.hash)
      main.current?.focus({ preventScroll: true })
      scrollTo(0, 0)
    })
  }, [])

  useEffect(() => {
    session.follow(rule)
    // Browsers limit how often the address may be rewritten, and a slider fires for every pixel.
    const timer = setTimeout(
      () =>
        history.replaceState(
          null,
          '',
          `?rule=${formatRule(rule)}${session.checkpoint ? `&checkpoint=${session.checkpoint}` : ''}${location.hash}`,
        ),
      200,
    )
    return () => clearTimeout(timer)
  }, [rule])

  return (
    <main ref={main} tabIndex={-1} class={problem ? 'stale' : undefined}>
      {lastPoll ? (
        <Page key={fragment} fragment={fragment} context={{ session, lastPoll, rule }} onRule={setRule} />
      ) : (
        <p class="splash">{problem ? 'Nothing to show yet.' : 'Reading the chain…'}</p>
      )}
    </main>
  )
}

function Page({
  fragment,
  context,
  onRule,
}: {
  fragment: string
  context: PageContext
  onRule(rule: Rule): void
}): VNode {
  const [error] = useErrorBoundary()
  if (error) return <Empty>The node sent something that this page cannot show: {String(error)}</Empty>

  const route = routeOf(fragment)
  switch (route.page) {
    case 'overview':
      return <Overview context={context} onRule={onRule} />
    case 'blocks':
      return <BlocksPage context={context} to={route.to} />
    case 'block':
      return <BlockPage context={context} name={route.name} />
    case 'tx':
      return <TransactionPage context={context} id={route.id} />
    case 'search':
      return <SearchPage context={context} text={route.text} />
  }
}

/** A link made for another chain may name a rule that this one lacks. */
function ruleOf(text: string, thresholds: Thresholds): Rule {
  try {
    return parseRule(text, thresholds)
  } catch {
    return defaultRule(thresholds)
  }
}

function checkpointInUrl(): string | undefined {
  return /^[0-9a-f]{64}$/.exec(new URLSearchParams(location.search).get('checkpoint') ?? '')?.[0]
}
