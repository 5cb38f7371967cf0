import {
  type Epoch,
  type Sign,
  type Signature,
  type Signed,
  type Statement,
  type ValidatorIndex,
  Verifier,
} from '@flexbft/core'
import type { Entry } from '../checks/transcript.js'
import { verifyChecksum } from './keys.js'
import type { Stage } from './stage.js'

/**
 * A node's verifier, which also notes what the node signs. A signature counts from when it leaves the node:
 * one that a crash destroys first binds nobody.
 */
export class WatchedVerifier extends Verifier {
  signCount = 0
  verifyCount = 0
  private readonly inner: Verifier

  constructor(
    private readonly stage: Stage,
    private readonly onSign: (statement: Statement, sign: Sign, epoch: Epoch) => void,
    epoch: Epoch = stage.chain.firstEpoch,
    /** Shared by a node's verifiers of all epochs. */
    private readonly unsent = new Map<Signature, Entry>(),
  ) {
    super(stage.chain, verifyChecksum, epoch)
    const own = new Verifier(stage.chain, (signature, message, publicKey) => {
      this.verifyCount++
      return verifyChecksum(signature, message, publicKey)
    })
    this.inner = (stage.setup.ownVerifiers ? own : stage.verifier).inEpoch(epoch)
  }

  override inEpoch(epoch: Epoch): Verifier {
    return epoch.id === this.epoch.id
      ? this
      : new WatchedVerifier(this.stage, this.onSign, epoch, this.unsent)
  }

  override accepts(statement: Statement, signed: Signed): boolean {
    return this.inner.accepts(statement, signed)
  }

  override sign(statement: Statement, signer: ValidatorIndex, sign: Sign): Signed {
    const signed = this.inner.sign(statement, signer, sign)
    this.signCount++
    const { epoch } = this
    this.onSign(statement, sign, epoch)
    if (statement.type !== 'report')
      this.unsent.set(signed.signature, {
        ...signed,
        statement,
        epoch,
        order: this.stage.transcript.nextOrder(),
      })
    return signed
  }

  /** Finds the signatures that leave for the first time with `value`, however deep inside it they are. */
  takeSent(value: unknown, found: Entry[] = []): Entry[] {
    if (this.unsent.size === 0 || typeof value !== 'object' || value === null) return found
    if (value instanceof Uint8Array) return found

    const entry = this.unsent.get((value as Partial<Signed>).signature ?? '')
    if (entry !== undefined) {
      this.unsent.delete(entry.signature)
      found.push(entry)
    }
    for (const part of Object.values(value)) this.takeSent(part, found)
    return found
  }
}
