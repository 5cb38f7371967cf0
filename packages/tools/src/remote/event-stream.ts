import { OperatorError } from '@flexbft/node/text'

const EVENT_CHARACTERS_MAX = 64 * 1024 * 1024

export interface ServerEvent {
  readonly name: string
  readonly id: string | undefined
  readonly data: string
}

/**
 * The server-sent events in a node's response. One with empty data only keeps the stream alive or moves its id.
 * `eventsource-parser` drops those, and a stream that broke before its first commit would then resume with a gap.
 */
export async function* eventsOf(text: AsyncIterable<string>): AsyncGenerator<ServerEvent> {
  let unfinished = ''
  for await (const chunk of text) {
    const frames = (unfinished + chunk.replaceAll('\r', '')).split('\n\n')
    unfinished = frames.pop() ?? ''
    if (unfinished.length > EVENT_CHARACTERS_MAX)
      throw new OperatorError('the node sent an event with no end')

    for (const frame of frames) {
      const lines = frame.split('\n')
      const field = (name: string): string[] =>
        lines.filter((line) => line.startsWith(`${name}:`)).map((line) => line.slice(name.length + 1).trim())
      const data = field('data').join('\n')
      yield { name: field('event').at(-1) ?? 'message', id: field('id').at(-1), data }
    }
  }
}
