import { useEffect, useState } from 'preact/hooks'
import { type Problem, problemOf } from './problem.js'

const RETRY_MS = 1000

/** Neither is set while the first answer is awaited. */
export interface Answer<T> {
  readonly value?: T
  readonly problem?: Problem
}

/**
 * Asks when `key` changes, and again while that fails or the answer is not `isSettled`. The last value stays
 * meanwhile, so a component that changes its subject needs a new `key` attribute.
 */
export function useAnswer<T>(
  key: string,
  ask: (signal: AbortSignal) => Promise<T>,
  isSettled: (value: T) => boolean = () => true,
): Answer<T> {
  const [answer, setAnswer] = useState<Answer<T>>({})

  useEffect(() => {
    const unmounted = new AbortController()
    const { signal } = unmounted
    const attempt = async (): Promise<void> => {
      if (signal.aborted) return
      const outcome = await ask(signal).then<{ value: T }, { problem: Problem }>(
        (value) => ({ value }),
        (error) => ({ problem: problemOf(error) }),
      )
      if (signal.aborted) return
      setAnswer(({ value }) => ({ value, ...outcome }))
      if ('value' in outcome && isSettled(outcome.value)) return
      setTimeout(() => requestAnimationFrame(attempt), RETRY_MS)
    }
    void attempt()
    return () => unmounted.abort()
  }, [key])

  return answer
}
