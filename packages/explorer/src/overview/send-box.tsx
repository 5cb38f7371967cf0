import { ClientError, type Hash, toHex } from '@flexbft/client'
import type { VNode } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { isUnreachable, type Problem, problemOf } from '../model/problem.js'
import type { Session } from '../model/session.js'
import { Card } from '../parts/card.js'
import { hrefs } from '../route.js'

const SEND_MS_MAX = 5000

export function SendBox({ session }: { session: Session }): VNode {
  const [payload, setPayload] = useState('')
  const [isSending, setSending] = useState(false)
  const [failure, setFailure] = useState<Problem & { txId: Hash | undefined }>()
  // One key for one text, so that pressing Send again after a lost answer makes no second transaction.
  const idempotencyKey = useMemo(() => toHex(crypto.getRandomValues(new Uint8Array(16))), [payload])
  const { name } = session.chain.genesis.app

  const send = async (event: Event): Promise<void> => {
    event.preventDefault()
    if (isSending) return
    setSending(true)
    setFailure(undefined)
    try {
      location.hash = hrefs.tx(
        await session.client.submit(payload, { idempotencyKey, timeoutMs: SEND_MS_MAX }),
      )
    } catch (error) {
      setFailure({ ...problemOf(error), txId: error instanceof ClientError ? error.txId : undefined })
    }
    setSending(false)
  }

  return (
    <Card title="Send a transaction">
      <form class="send" onSubmit={send}>
        <input
          type="text"
          aria-label="Payload"
          placeholder={name === 'kv' ? 'key=value' : `Text for the ${name} app`}
          value={payload}
          onInput={({ currentTarget }) => setPayload(currentTarget.value)}
          required
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
        />
        <button type="submit" class="primary" aria-disabled={isSending}>
          {isSending ? 'Sending…' : 'Send'}
        </button>
      </form>
      {failure && (
        <p class="bad" role="alert">
          {isUnreachable(failure) && failure.txId ? (
            <>
              The node did not answer, so <a href={hrefs.tx(failure.txId)}>the transaction</a> may yet commit.
            </>
          ) : (
            `Not taken: ${failure.message}`
          )}
        </p>
      )}
    </Card>
  )
}
