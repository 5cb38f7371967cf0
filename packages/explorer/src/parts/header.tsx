import type { VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { isUnreachable, type Problem } from '../model/problem.js'
import type { Session } from '../model/session.js'
import { hrefs } from '../route.js'

const THEME_KEY = 'flexbft-theme'

export function Header({
  session,
  problem,
}: {
  session: Session | undefined
  problem: Problem | undefined
}): VNode {
  const [tone, state] = connectionOf(session, problem)
  return (
    <header class="top">
      <a class="brand" href={hrefs.overview}>
        <span class="logo" />
        flexbft
      </a>
      <span class="chain-id">{session?.chain.genesis.chainId}</span>
      <span class={`connection ${tone}`} role="status">
        {state}
      </span>
      <Search />
      <ThemeButton />
    </header>
  )
}

function connectionOf(session: Session | undefined, problem: Problem | undefined): [string, string] {
  const status = session?.lastPoll?.status
  if (problem) return ['bad', isUnreachable(problem) ? 'Disconnected' : 'Unavailable']
  if (status === undefined) return ['idle', 'Connecting']
  if (status.syncing) return ['warn', 'Catching up']
  return status.problems?.some(({ code }) => code === 'stalled') ? ['warn', 'Stalled'] : ['good', 'Live']
}

function Search(): VNode {
  const input = useRef<HTMLInputElement>(null)

  useLayoutEffect(() => {
    addEventListener('keydown', (event) => {
      const isTyping = event.target instanceof Element && event.target.matches('[type=text], [type=search]')
      if (event.key !== '/' || isTyping || event.ctrlKey || event.metaKey) return
      event.preventDefault()
      input.current?.select()
      input.current?.focus()
    })
  }, [])

  const submit = (event: Event): void => {
    event.preventDefault()
    const text = input.current?.value.trim()
    if (text) location.hash = hrefs.search(text)
  }

  return (
    <search class="search">
      <form onSubmit={submit}>
        <input
          ref={input}
          type="search"
          aria-label="Search by height, block hash or transaction id"
          aria-keyshortcuts="/"
          placeholder="Height, block hash or transaction id"
          autocomplete="off"
          spellcheck={false}
        />
      </form>
    </search>
  )
}

/** The system's theme holds until the button is pressed. */
function ThemeButton(): VNode {
  const [theme, setTheme] = useState(() => storage()?.getItem(THEME_KEY) ?? '')
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme
  }, [theme])

  const toggle = (): void => {
    const isDark = theme === '' ? matchMedia('(prefers-color-scheme: dark)').matches : theme === 'dark'
    const next = isDark ? 'light' : 'dark'
    setTheme(next)
    storage()?.setItem(THEME_KEY, next)
  }

  return (
    <button type="button" class="theme" aria-label="Switch between light and dark" onClick={toggle}>
      <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
        <circle cx="8" cy="8" r="6" />
        <path class="filled" d="M8 2a6 6 0 0 1 0 12z" />
      </svg>
    </button>
  )
}

/** A browser that blocks cookies throws at the mere mention. */
function storage(): Storage | undefined {
  try {
    return localStorage
  } catch {
    return undefined
  }
}
