/** `@flexbft/client/sse`: the reading of an event stream, whatever carries it. */
import { createParser, type EventSourceMessage } from 'eventsource-parser'
import type { SizeLimit } from './http.js'

export type { EventSourceMessage }

/**
 * Server-sent events, read no faster than they are taken. The first has no type and no data: it is the node's
 * opening frame, whose id says where the stream starts.
 */
export async function* readEvents(
  body: AsyncIterable<Uint8Array>,
  limit: SizeLimit,
): AsyncGenerator<EventSourceMessage, void> {
  const arrived: EventSourceMessage[] = []
  const decoder = new TextDecoder()
  const parser = createParser({
    maxBufferSize: limit.bytesMax,
    onEvent: (message) => arrived.push(message),
    onError: ({ type }) => {
      if (type === 'max-buffer-size-exceeded') throw limit.error()
    },
  })
  // The parser drops a frame with no data field. Without the opening id, a stream that broke before its first
  // commit would resume with a gap.
  parser.feed('data:\n')

  for await (const chunk of body) {
    parser.feed(decoder.decode(chunk, { stream: true }))
    yield* arrived.splice(0)
  }
}
