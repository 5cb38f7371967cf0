import sodium from 'sodium-native'
import { Chain, parseGenesis, Verifier } from '../../src/index.js'

export const verify = (signature, message, publicKey) =>
  sodium.crypto_sign_verify_detached(signature, message, publicKey)

export function testKey(index) {
  const publicKey = Buffer.alloc(32)
  const secretKey = Buffer.alloc(64)
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, Buffer.alloc(32, index + 1))
  const sign = (message) => {
    const signature = Buffer.alloc(64)
    sodium.crypto_sign_detached(signature, message, secretKey)
    return signature
  }
  return { publicKey: publicKey.toString('hex'), sign }
}

/** A chain whose every key the test holds. `signAs` does not touch the verifier's memory of good signatures. */
export function testChain({ powers = [1, 1, 1, 1], ...genesis } = {}) {
  const keys = powers.map((_, index) => testKey(index))
  const validators = keys.map(({ publicKey }, index) => ({
    name: `v${index}`,
    publicKey,
    power: powers[index],
  }))
  const chain = new Chain(
    parseGenesis({
      version: 1,
      chainId: 'test',
      time: '2026-01-01T00:00:00Z',
      app: { name: 'kv' },
      validators,
      ...genesis,
    }),
  )
  const signing = new Verifier(chain, verify)
  const signAs = (signer, statement) => signing.sign(statement, signer, keys[signer].sign)
  return { chain, keys, signAs, verifier: new Verifier(chain, verify) }
}
