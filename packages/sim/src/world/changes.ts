/** What operators do: agree on the next validators, and sign. */
import { type App, getText, kv } from '@flexbft/app'
import {
  changeBytes,
  defaultQuorum,
  type Epoch,
  type Handover,
  type SignedChange,
  toHex,
} from '@flexbft/core'
import { publicKeyOf, signerOf } from './keys.js'
import { GENESIS_TIME_MS, validatorName } from './setup.js'

const LIFE_MS = 86_400_000

/** `members` are the numbers of keys, each with power 1 unless `rest` says otherwise. */
export function handoverTo(epoch: Epoch, members: readonly number[], rest: Partial<Handover> = {}): Handover {
  const validators = members.map((key) => ({
    name: validatorName(key, 26),
    publicKey: publicKeyOf(key),
    power: 1,
  }))
  return {
    ...epoch.handover,
    validators,
    quorum: defaultQuorum(members.length),
    previousAppVersion: epoch.handover.appVersion,
    ...rest,
  }
}

export function signChange(
  epoch: Epoch,
  handover: Handover,
  signers: Iterable<number>,
  expiresAtMs = GENESIS_TIME_MS + LIFE_MS,
): SignedChange {
  const bytes = changeBytes(epoch.id, handover, expiresAtMs)
  const signatures = [...new Set(signers)]
    .map((key) => ({ publicKey: publicKeyOf(key), signature: toHex(signerOf(key)(bytes)) }))
    .sort((a, b) => (a.publicKey < b.publicKey ? -1 : 1))
  return { epochId: epoch.id, handover, approval: { expiresAtMs, signatures } }
}

/** `kv`, whose key `validators` names the next set as JSON. */
export const stakedKv: App = {
  ...kv,
  endBlock(state): unknown {
    const text = getText(state, 'validators')
    return text === undefined ? undefined : { validators: JSON.parse(text) }
  },
}
