import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import * as core from '../src/index.js'
import { testChain } from './support/keys.js'

const { codec, decode, encode, toHex } = core
const SEEDED = { seed: 1, numRuns: 200 }
const sha256 = (hex) => createHash('sha256').update(Buffer.from(hex, 'hex')).digest('hex')
const leaf = (index) => sha256(index.toString(16).padStart(8, '0'))

describe('integers', () => {
  test.each([0, 127, 128, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 32 + 1, core.UINT_MAX])(
    '%d survives',
    (value) => {
      expect(decode(codec.uint, encode(codec.uint, value))).toBe(value)
    },
  )

  test.each([-1, 0.5, core.UINT_MAX + 1, Number.NaN])('%d cannot be written', (value) => {
    expect(() => encode(codec.uint, value)).toThrow(RangeError)
  })

  test.each(['8000', '80', '', '0000', '80808080808040', 'ffffffffffffffff01'])('%j is refused', (hex) => {
    expect(() => decode(codec.uint, core.fromHex(hex))).toThrow(core.DecodeError)
  })
})

// The expected bytes are spelled out, because a change to any of them would strand every stored chain.
describe('version 1', () => {
  const { chain } = testChain()
  const hash = (digit) => digit.repeat(64)

  test('a header', () => {
    const header = {
      ...{ version: 1, epoch: 0, view: 2, height: 300, parentView: 1, parentHash: hash('a'), timeMs: 5 },
      ...{ validatorsHash: hash('b'), txCount: 7, bodyHash: hash('c'), receiptsRoot: hash('d') },
      ...{ stateRoot: hash('e'), ancestorsRoot: hash('f') },
    }
    const bytes = `010002ac0201${hash('a')}05${hash('b')}07${hash('c')}${hash('d')}${hash('e')}${hash('f')}`
    expect(toHex(encode(core.headerCodec, header))).toBe(bytes)
    expect(core.hashHeader(header)).toBe(sha256(`02${bytes}`))
    expect(() => decode(core.headerCodec, core.fromHex(`03${bytes.slice(2)}`))).toThrow(/version 3/)
  })

  test.each([
    ['proposal', '00'],
    ['vote', '01'],
    ['final', '02'],
  ])('the bytes under a %s signature', (type, tag) => {
    const bytes = core.signedBytes(chain.genesisHash, {
      type,
      block: { view: 2, height: 3, hash: hash('a') },
    })
    expect(toHex(bytes)).toBe(`666c65786266740001${chain.genesisHash}${tag}0203${hash('a')}`)
  })

  test('a transaction id leaves out the expiry', () => {
    const tx = { nonce: new Uint8Array(16), expiresAtMs: 9, payload: Uint8Array.of(0xab) }
    expect(core.txId(tx)).toBe(sha256(`05${'00'.repeat(16)}ab`))
  })

  test('a genesis hashes by its meaning, with the defaults of version 1', () => {
    const { publicKey } = chain.genesis.validators[0]
    const validators = [{ publicKey: publicKey.toUpperCase(), name: 'a' }]
    const file = {
      validators,
      time: '2026-01-01T01:00:00+01:00',
      app: { name: 'kv' },
      chainId: 'c',
      version: 1,
    }
    const normal =
      '{"app":{"name":"kv","state":null},"chainId":"c","params":{"blockBytesMax":1048576,"blockTxsMax":4096,' +
      '"stateCommitment":"merkle","txBytesMax":65536,"txWindow":"10m"},"quorum":1,"time":"2026-01-01T00:00:00.000Z",' +
      `"validators":[{"name":"a","power":1,"publicKey":"${publicKey}"}],"version":1}`

    for (const params of [undefined, { txWindow: '600 s' }]) {
      const { genesisHash } = new core.Chain(core.parseGenesis({ ...file, params }))
      expect(genesisHash).toBe(sha256(`03${Buffer.from(normal).toString('hex')}`))
    }
  })
})

describe('a genesis is refused by name', () => {
  const { genesis } = testChain().chain
  const withSecond = (change) => ({
    validators: genesis.validators.with(1, { ...genesis.validators[1], ...change }),
  })

  test.each([
    [withSecond({ publicKey: genesis.validators[0].publicKey }), /"v1" is also the key of "v0"/],
    [withSecond({ publicKey: `01${'00'.repeat(31)}` }), /"v1" is a weak key/],
    [withSecond({ power: 0 }), /"v1" has power 0/],
    [{ quorum: 2 }, /quorum: 2 is impossible with total power 4; expected 3 to 4/],
    [{ quorum: 5 }, /quorum: 5 is impossible/],
    [{ version: 2 }, /version: expected 1/],
    [{ app: { name: 'kv', state: { big: 2 ** 60 } } }, /app.state: holds an integer too large/],
  ])('%#', (change, cause) => {
    expect(() => core.parseGenesis({ ...genesis, ...change })).toThrow(cause)
  })
})

describe('Merkle trees', () => {
  /** RFC 6962's recursive definition, which the code does not use. */
  function reference(leaves) {
    if (leaves.length === 1) return leaves[0]
    const split = 2 ** Math.ceil(Math.log2(leaves.length) - 1)
    return sha256(`01${reference(leaves.slice(0, split))}${reference(leaves.slice(split))}`)
  }

  test('a path proves its own leaf at its own place, and nothing else', () => {
    const property = fc.property(fc.integer({ min: 2, max: 70 }), fc.nat(), (count, pick) => {
      const leaves = Array.from({ length: count }, (_, index) => leaf(index))
      const [index, root] = [pick % count, reference(leaves)]
      const path = core.merklePath(core.merkleLevels(leaves), index)

      expect(core.merkleRoot(leaves)).toBe(root)
      expect(core.rootFromPath(leaves[index], index, count, path)).toBe(root)
      expect(core.rootFromPath(leaves[index], (index + 1) % count, count, path)).not.toBe(root)
      expect(core.rootFromPath(leaves[index], index, count, [...path, root])).toBeUndefined()
    })
    fc.assert(property, SEEDED)
  })

  test('ancestry is proved from the blocks between its two ends alone', () => {
    const blocks = [{ height: 0, hash: leaf(0), peaks: [] }]
    for (let height = 1; height <= 40; height++) {
      blocks.push({ height, hash: leaf(height), peaks: core.peaksAfter(blocks.at(-1)) })
      const header = { height, ancestorsRoot: core.rootOfPeaks(blocks[height].peaks) }
      expect(header.ancestorsRoot).toBe(reference(blocks.slice(0, height).map(({ hash }) => hash)))

      for (const ancestor of blocks.slice(0, height)) {
        const between = (at) => (at >= ancestor.height && at < height ? blocks[at] : undefined)
        const path = core.ancestryPath(ancestor.height, height, between)
        expect(core.provesAncestry(ancestor, header, path)).toBe(true)
        expect(core.provesAncestry({ ...ancestor, hash: leaf(99) }, header, path)).toBe(false)
      }
    }
  })
})
