import { OperatorError } from '@flexbft/node/text'

const EVENT_CHARACTERS_MAX = 64 * 1024 * 1024

export interface ServerEvent {
  readonly name: string
  readonly id: string | undefined
  readonly data: string
}

/** The server-sent events in a node's response. */
export async function* eventsOf(text: AsyncIterable<string>): AsyncGenerator<ServerEvent> {
  // Loaded here, so that commands which follow nothing start sooner.
  const { createParser } = await import('eventsource-parser')
  const arrived: ServerEvent[] = []
  const parser = createParser({
    maxBufferSize: EVENT_CHARACTERS_MAX,
    onEvent: ({ event = 'message', id, data }) => arrived.push({ name: event, id, data }),
    onError: ({ type }) => {
      if (type === 'max-buffer-size-exceeded') throw new OperatorError('the node sent an event with no end')
    },
  })

  for await (const chunk of text) {
    parser.feed(chunk)
    yield* arrived.splice(0)
  }
}
