/** Yamux with bounded buffers. Two things here reach past its interface; test/hostile.test.ts watches both. */

import { yamux } from '@chainsafe/libp2p-yamux'
import type { MessageStream, Stream, StreamMuxerFactory } from '@libp2p/interface'
import { LIMITS } from '../limits.js'
import { avoidDecoderThrows } from './cipher.js'
import { internalsOf } from './internals.js'

const MIB = 1024 * 1024

/** A block of the default size leaves without waiting for an acknowledgement. */
const WINDOW_BYTES = 2 * MIB
const WINDOW_BYTES_MAX = 8 * MIB
const ACKNOWLEDGE_BYTES = 128 * 1024
/** No node writes more at once than a bundle and its wrapping, or the bundles that its buffer held. */
const FRAME_BYTES_MAX = LIMITS.gossipBufferBytesMax + MIB

interface MuxerInternals {
  readonly decoder: { readonly buffer: { readonly byteLength: number } }
}

interface StreamInternals {
  recvWindow: number
  readonly recvWindowCapacity: number
  sendWindowUpdate(): void
}

export function boundedYamux(): StreamMuxerFactory {
  const factory = yamux({
    enableKeepAlive: true,
    maxInboundStreams: LIMITS.streamsPerConnectionMax,
    maxOutboundStreams: LIMITS.streamsPerConnectionMax,
    streamOptions: {
      maxStreamWindowSize: WINDOW_BYTES_MAX,
      maxReadBufferLength: MIB,
      maxWriteBufferLength: MIB,
    },
  })()

  return {
    protocol: factory.protocol,
    createStreamMuxer(connection: MessageStream) {
      // Replies to yamux's own pings would otherwise pile up for a peer that never reads.
      connection.maxWriteBufferLength = FRAME_BYTES_MAX
      avoidDecoderThrows(connection)
      const muxer = factory.createStreamMuxer(connection)

      // Yamux collects a whole frame, of up to 4 GiB, before it looks at the length.
      const { decoder } = internalsOf<MuxerInternals>(muxer, 'yamux', ['decoder'])
      connection.addEventListener('message', () => {
        if (decoder.buffer.byteLength > FRAME_BYTES_MAX)
          connection.abort(new Error('a yamux frame is too large'))
      })
      return muxer
    },
  }
}

/**
 * Fits a stream for long use. Yamux starts with a window of 256 KiB, and answers every frame with a window
 * update, which would double the packets and wake-ups of a vote.
 */
export function widenWindow(stream: Stream): void {
  const internals = internalsOf<StreamInternals>(stream, 'a yamux stream', [
    'recvWindow',
    'recvWindowCapacity',
    'sendWindowUpdate',
  ])
  const acknowledge = internals.sendWindowUpdate.bind(internals)
  internals.sendWindowUpdate = () => {
    if (internals.recvWindow - internals.recvWindowCapacity >= ACKNOWLEDGE_BYTES) acknowledge()
  }

  stream.maxReadBufferLength = 2 * WINDOW_BYTES
  internals.recvWindow = WINDOW_BYTES
  acknowledge()
}
