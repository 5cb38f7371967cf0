/** The dialler says hello; the listener says hello and decides; the dialler decides. */
import { randomBytes } from 'node:crypto'
import {
  type Codec,
  DecodeError,
  decode,
  encode,
  FEATURES,
  fromHex,
  type KeySignature,
  signedBytes,
  type Verifier,
  WIRE_VERSION,
} from '@flexbft/core'
import type { Connection, Stream } from '@libp2p/interface'
import { LIMITS } from '../limits.js'
import {
  type Decision,
  decisionCodec,
  FEATURES_HANDSHAKE_PROTOCOL,
  type FeaturesHello,
  featuresHelloCodec,
  type Hello,
  helloCodec,
  helloDetailsCodec,
  INSTANCE_ID_BYTES,
  type Outcome,
} from '../wire/formats.js'
import { FrameReader, prefixOf } from '../wire/frames.js'
import type { PeerManager, Rejection } from './peer-manager.js'
import { Session } from './session.js'

const FRAMES_MAX = 2

const PEER_REASONS: Readonly<Record<Exclude<Outcome, 'welcome' | 'crossed'>, string>> = {
  genesis: 'it says that our genesis differs',
  version: 'it says that our wire version differs',
  handshake: 'it found our handshake invalid',
  full: 'it has no slot for this node',
  banned: 'it has banned this node for invalid messages',
  duplicate: 'another running node has our identity; each needs its own network key',
}

export interface Referrals {
  offer(): readonly string[]
  take(addresses: readonly string[], from: Connection): void
}

export class Handshake {
  private readonly instanceId = randomBytes(INSTANCE_ID_BYTES).toString('hex')

  constructor(
    private readonly verifier: Verifier,
    private readonly keyProof: KeySignature | null,
    private readonly peerManager: PeerManager,
    private readonly referrals: Referrals,
  ) {}

  /** Undefined if either end said no, in which case the caller disconnects. Throws if the stream breaks. */
  async perform(connection: Connection, stream: Stream): Promise<Session | undefined> {
    const exchange = new HandshakeStream(stream)
    try {
      return await (connection.direction === 'outbound'
        ? this.initiate(connection, exchange)
        : this.respond(connection, exchange))
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      this.noteRejection(connection, {
        outcome: 'handshake',
        reason: `its handshake is malformed: ${error.message}`,
      })
      return undefined
    }
  }

  private async initiate(connection: Connection, exchange: HandshakeStream): Promise<Session | undefined> {
    const sentAtMs = performance.now()
    exchange.writeHello(this.hello(this.keyProof))
    const hello = await exchange.readHello()
    const midpointMs = (sentAtMs + performance.now()) / 2

    // The decision of another version may be unreadable, and that peer has seen the mismatch for itself.
    const mismatch = this.mismatchOf(hello)
    if (mismatch !== undefined) return this.noteRejection(connection, mismatch)
    if (!this.isWelcome(connection, await exchange.read(decisionCodec))) return undefined

    const session = this.admit(connection, hello)
    if (!(session instanceof Session)) return this.refuse(connection, exchange, session)
    exchange.write(decisionCodec, { outcome: 'welcome', referrals: [] })
    session.onClock(decode(helloDetailsCodec, hello.details).timeMs, midpointMs)
    return session
  }

  private async respond(connection: Connection, exchange: HandshakeStream): Promise<Session | undefined> {
    const hello = await exchange.readHello()
    const heardAtMs = performance.now()
    const session = this.mismatchOf(hello) ?? this.admit(connection, hello)

    // A stranger who is turned away does not learn that a validator is here.
    exchange.writeHello(this.hello(session instanceof Session ? this.keyProof : null))
    if (!(session instanceof Session)) return this.refuse(connection, exchange, session)
    exchange.write(decisionCodec, { outcome: 'welcome', referrals: [] })
    if (!this.isWelcome(connection, await exchange.read(decisionCodec))) return undefined

    const oneWayMs = (performance.now() - heardAtMs) / 2
    session.onClock(decode(helloDetailsCodec, hello.details).timeMs, heardAtMs - oneWayMs)
    return session
  }

  private hello(proof: KeySignature | null): Omit<FeaturesHello, 'features'> {
    const { genesisHash, validators } = this.verifier.chain
    const signer = validators.indexOf(proof?.publicKey)
    const details = encode(helloDetailsCodec, {
      timeMs: Date.now(),
      instanceId: this.instanceId,
      validatorProof: proof === null || signer === undefined ? null : { signer, signature: proof.signature },
    })
    return { wireVersion: WIRE_VERSION, genesisHash, details, keyProof: signer === undefined ? proof : null }
  }

  private mismatchOf({ wireVersion, genesisHash }: Hello): Rejection | undefined {
    if (wireVersion !== WIRE_VERSION) {
      const reason = `it speaks wire version ${wireVersion} and this node ${WIRE_VERSION}; upgrade the older one`
      return { outcome: 'version', reason }
    }
    const ours = this.verifier.chain.genesisHash
    if (genesisHash === ours) return undefined
    const reason = `it has another genesis, ${genesisHash}, and this node has ${ours}; both need the same genesis.json`
    return { outcome: 'genesis', reason }
  }

  private admit(connection: Connection, hello: Hello | FeaturesHello): Session | Rejection {
    const peerId = connection.remotePeer.toString()
    const { validatorProof, instanceId } = decode(helloDetailsCodec, hello.details)
    const rejection = this.peerManager.precheck(peerId)
    if (rejection !== undefined) return rejection

    if (validatorProof !== null && !this.verifier.accepts({ type: 'link', peerId }, validatorProof)) {
      return {
        outcome: 'handshake',
        reason: `its claim to speak for validator ${validatorProof.signer} is not signed by it`,
      }
    }
    const features =
      'features' in hello ? FEATURES.filter((name) => hello.features.includes(name)) : undefined
    if (this.peerManager.membership.needs.hasChangedEpoch && !features?.includes('epochs'))
      return {
        outcome: 'version',
        reason: 'the chain has changed epoch, and its version cannot follow; upgrade it',
      }

    const { chain, verify } = this.verifier
    const keyProof = 'keyProof' in hello ? hello.keyProof : null
    const bytes = signedBytes(chain.genesisHash, { type: 'link', peerId })
    if (keyProof !== null && !verify(fromHex(keyProof.signature), bytes, fromHex(keyProof.publicKey)))
      return {
        outcome: 'handshake',
        reason: `its claim to the key ${keyProof.publicKey} is not signed by it`,
      }

    const key = (validatorProof === null ? keyProof : chain.genesis.validators[validatorProof.signer])
      ?.publicKey
    return this.peerManager.admit(connection, key, instanceId, features)
  }

  private isWelcome(connection: Connection, { outcome, referrals }: Decision): boolean {
    if (outcome === 'welcome') return true
    if (outcome === 'crossed') return false

    this.peerManager.noteRefusal(
      connection.remotePeer.toString(),
      connection,
      'peer',
      outcome,
      PEER_REASONS[outcome],
    )
    if (connection.direction === 'outbound') this.referrals.take(referrals, connection)
    return false
  }

  private async refuse(
    connection: Connection,
    exchange: HandshakeStream,
    rejection: Rejection,
  ): Promise<undefined> {
    const { outcome } = rejection
    this.noteRejection(connection, rejection)
    exchange.write(decisionCodec, { outcome, referrals: outcome === 'full' ? this.referrals.offer() : [] })
    // Disconnecting first could destroy the answer on its way.
    await exchange.ended
    return undefined
  }

  private noteRejection(connection: Connection, { outcome, reason }: Rejection): undefined {
    if (outcome === 'crossed') return
    this.peerManager.noteRefusal(connection.remotePeer.toString(), connection, 'us', outcome, reason)
  }
}

/** The few frames of a handshake, read one at a time. */
class HandshakeStream {
  readonly ended: Promise<void>
  private readonly frames = Array.from({ length: FRAMES_MAX }, () =>
    Promise.withResolvers<Uint8Array | Error>(),
  )
  private readCount = 0

  constructor(private readonly stream: Stream) {
    let arrivedCount = 0
    const reader = new FrameReader(LIMITS.handshakeBytesMax, (frame) => {
      const slot = this.frames[arrivedCount++]
      if (slot === undefined) throw new DecodeError('it has too many frames')
      slot.resolve(frame)
    })

    const fail = (error: Error): void => {
      for (const slot of this.frames) slot.resolve(error)
    }
    stream.addEventListener('message', ({ data }) => {
      try {
        reader.push(data.subarray())
      } catch (cause) {
        const error = cause instanceof Error ? cause : new Error(String(cause))
        fail(error)
        stream.abort(error)
      }
    })
    this.ended = new Promise<void>((resolve) => {
      if (stream.status !== 'open') resolve()
      stream.addEventListener('close', () => resolve())
    }).then(() => fail(new Error('the connection closed during the handshake')))
  }

  writeHello(hello: Omit<FeaturesHello, 'features'>): void {
    if (this.namesFeatures) this.write(featuresHelloCodec, { ...hello, features: FEATURES })
    else this.write(helloCodec, hello)
  }

  readHello(): Promise<Hello | FeaturesHello> {
    return this.namesFeatures ? this.read(featuresHelloCodec) : this.read(helloCodec)
  }

  write<T>(codec: Codec<T>, value: T): void {
    const frame = encode(codec, value)
    this.stream.send(Buffer.concat([prefixOf(frame.length), frame]))
  }

  async read<T>(codec: Codec<T>): Promise<T> {
    const frame = await this.frames[this.readCount++]?.promise
    if (frame instanceof Uint8Array) return decode(codec, frame)
    throw frame
  }

  private get namesFeatures(): boolean {
    return this.stream.protocol === FEATURES_HANDSHAKE_PROTOCOL
  }
}
