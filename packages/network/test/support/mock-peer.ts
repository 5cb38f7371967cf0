/** A peer on stock libp2p that follows the handshake, or not, and then sends whatever a test tells it to. */
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { decode, encode, messageCodec, WIRE_VERSION, Writer } from '@flexbft/core'
import { RPC } from '@libp2p/gossipsub/message'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { LANES } from '../../src/limits.js'
import { provideWithResolvers } from '../../src/start.js'
import * as wire from '../../src/wire/formats.js'
import { FrameReader, prefixOf } from '../../src/wire/frames.js'

export const framed = (bytes) => Buffer.concat([prefixOf(bytes.length), bytes])

export function varint(value) {
  const writer = new Writer()
  writer.uint(value)
  return writer.take()
}

export async function startMockPeer(genesisHash) {
  provideWithResolvers()
  // Its connections, as the muxer sees them: decrypted, and open to any bytes.
  const encrypted = []
  const muxers = yamux()()
  const libp2p = await createLibp2p({
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [
      () => ({
        protocol: muxers.protocol,
        createStreamMuxer: (stream) => {
          encrypted.push(stream)
          return muxers.createStreamMuxer(stream)
        },
      }),
    ],
    connectionMonitor: { enabled: false },
  })
  await libp2p.handle(wire.GOSSIP_PROTOCOL, (stream) => stream.addEventListener('message', () => {}))

  async function dial(address) {
    const connection = await libp2p.dial(multiaddr(address), { force: true })
    return { connection, encrypted: encrypted.at(-1), isClosed: () => connection.status !== 'open' }
  }

  /** Says hello and returns the node's hello and decision. */
  async function greet(
    address,
    { wireVersion = WIRE_VERSION, validatorProof = null, timeMs = Date.now, bytes = undefined } = {},
  ) {
    const dialled = await dial(address)
    const stream = await dialled.connection.newStream(wire.HANDSHAKE_PROTOCOL)
    const frames = []
    const answered = new Promise((resolve) => {
      const reader = new FrameReader(8192, (frame) => frames.push(frame) === 2 && resolve())
      stream.addEventListener('message', ({ data }) => reader.push(data.subarray()))
      stream.addEventListener('close', resolve)
    })

    const details = encode(wire.helloDetailsCodec, {
      timeMs: timeMs(),
      instanceId: '00'.repeat(8),
      validatorProof,
    })
    stream.send(framed(bytes ?? encode(wire.helloCodec, { wireVersion, genesisHash, details })))
    await answered
    const hello = frames[0] && decode(wire.helloCodec, frames[0])
    return { ...dialled, stream, hello, decision: frames[1] && decode(wire.decisionCodec, frames[1]) }
  }

  async function join(address, { topics = wire.TOPICS, ...hello } = {}) {
    const greeted = await greet(address, hello)
    if (greeted.decision?.outcome !== 'welcome') throw new Error(`refused: ${greeted.decision?.outcome}`)
    greeted.stream.send(framed(encode(wire.decisionCodec, { outcome: 'welcome', referrals: [] })))

    const lanes = {}
    const frames = { control: [], bulk: [], service: [] }
    for (const lane of LANES) {
      lanes[lane] = await greeted.connection.newStream(wire.laneProtocol(lane))
      const reader = new FrameReader(2 ** 26, (frame) => frames[lane].push(frame))
      lanes[lane].addEventListener('message', ({ data }) => reader.push(data.subarray()))
    }

    const gossipStream = await greeted.connection.newStream(wire.GOSSIP_PROTOCOL)
    const rpc = (fields) => {
      const bytes = RPC.encode({ subscriptions: [], messages: [], ...fields })
      gossipStream.send(Buffer.concat([varint(bytes.length), bytes]))
    }
    const subscribe = (names, subscribe = true) =>
      rpc({ subscriptions: names.map((topic) => ({ topic: wire.topicName(genesisHash, topic), subscribe })) })
    subscribe(topics)

    let serial = 0
    const gossipBytes = (topic, data) =>
      rpc({ messages: [{ topic: wire.topicName(genesisHash, topic), data }] })
    const gossip = (topic, ...messages) => {
      const encoded = messages.map((message) => encode(messageCodec, message))
      gossipBytes(topic, encode(wire.bundleCodec, { serial: serial++, messages: encoded }))
    }
    const send = (message) => lanes.control.send(framed(encode(messageCodec, message)))
    return { ...greeted, lanes, frames, gossipStream, subscribe, gossip, gossipBytes, send }
  }

  return { id: libp2p.peerId.toString(), dial, greet, join, stop: () => libp2p.stop() }
}
