/** An operator's own check of the assembled genesis, and the peers that follow from the entries. */
import { existsSync } from 'node:fs'
import type { Genesis } from '@flexbft/core'
import { homePaths, peerIdOfHome, readKeyFile, type Settings } from '@flexbft/node/home'
import { OperatorError } from '@flexbft/node/text'
import { readEntries } from './entries.js'
import type { Entry } from './entry.js'

/** Whoever assembled the genesis is not trusted: its validators must be exactly those of the entries. */
export async function settingsOfEntries(
  home: string,
  genesis: Genesis,
  files: readonly string[],
): Promise<Settings> {
  const entries = readEntries(files, genesis.chainId)
  const difference = differenceOf(genesis, entries)
  if (difference !== undefined) throw new OperatorError(`${difference}; do not join until that is explained`)

  const paths = homePaths(home)
  if (!existsSync(paths.validatorKey)) return { p2p: { peers: addressesOf(entries) } }

  const { publicKey } = readKeyFile(paths.validatorKey, 'validator')
  const own = entries.find((entry) => entry.publicKey === publicKey)
  if (own === undefined) {
    throw new OperatorError(
      `the key in ${paths.validatorKey} is in none of the entries; ask for a genesis that includes yours`,
    )
  }

  const suffix = `/p2p/${await peerIdOfHome(paths)}`
  const announce = own.addresses
    .filter((text) => text.endsWith(suffix))
    .map((text) => text.slice(0, -suffix.length))
  const isBehindSentries = announce.length === 0 && own.addresses.length > 0
  if (isBehindSentries) return { p2p: { peers: [...own.addresses], configured_peers_only: true } }

  const peers = addressesOf(entries).filter((text) => !text.endsWith(suffix))
  return { p2p: { peers, announce, listen: [...new Set(announce.map(listenerFor))] } }
}

function differenceOf({ validators }: Genesis, entries: readonly Entry[]): string | undefined {
  for (const { name, publicKey, power } of entries) {
    const listed = validators.find((validator) => validator.publicKey === publicKey)
    if (listed === undefined) return `the genesis leaves out the key of "${name}"`
    if (listed.name !== name) return `the genesis calls "${name}" "${listed.name}"`
    if (listed.power !== power)
      return `the genesis gives "${name}" power ${listed.power}, and its entry ${power}`
  }
  const extra = validators.find(({ publicKey }) => !entries.some((entry) => entry.publicKey === publicKey))
  return extra && `the genesis lists "${extra.name}", who has no entry here`
}

function addressesOf(entries: readonly Entry[]): string[] {
  return [...new Set(entries.flatMap(({ addresses }) => addresses))]
}

/** A public address is often not the machine's own, so it listens on all of them, unless it is loopback. */
function listenerFor(announced: string): string {
  if (/^\/(ip4\/127\.|ip6\/::1\/)/.test(announced)) return announced
  const [, family, , , port] = announced.split('/')
  return family?.endsWith('6') ? `/ip6/::/tcp/${port}` : `/ip4/0.0.0.0/tcp/${port}`
}
