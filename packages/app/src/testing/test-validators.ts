/** Validators for tests. Each key follows from a name, so anyone can sign with it. */
import { type Epoch, fromHex, sha256, signedBytes, toHex, type Vote, ZERO_HASH } from '@flexbft/core'
import type { Validator } from '../app.js'
import { type KeyPair, keyPairFromSeed } from '../ed25519.js'

export function testValidator(name: string, power = 1): Validator {
  return { name, publicKey: toHex(keyPairOf(name).publicKey), power }
}

/** Two votes of one validator at the epoch's first height, as an item of `/v1/evidence`. */
export function doubleVoteBy(epoch: Epoch, name: string): Uint8Array {
  const { publicKey, sign } = keyPairOf(name)
  const signer = epoch.validators.indexOf(toHex(publicKey))
  if (signer === undefined)
    throw new RangeError(
      `epoch ${epoch.number} has no validator made by TestChain.validator(${JSON.stringify(name)})`,
    )

  const voteFor = (hash: string): Vote => {
    const block = { view: 1, height: epoch.genesisBlock.height + 1, hash }
    return { block, signer, signature: toHex(sign(signedBytes(epoch.id, { type: 'vote', block }))) }
  }
  const { number, id } = epoch
  const evidence = { type: 'double-vote', lower: voteFor(ZERO_HASH), higher: voteFor(id), witness: null }
  return Buffer.from(JSON.stringify({ ...evidence, accused: signer, epoch: { number, id } }))
}

function keyPairOf(name: string): KeyPair {
  return keyPairFromSeed(fromHex(sha256(Buffer.from(name))))
}
