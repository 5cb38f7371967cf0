import assert from 'node:assert/strict'
import { join } from 'node:path'
import { cliJson, runCli } from './cli.js'
import { tempFolder } from './scope.js'
import { joinTestnet } from './testnet.js'

async function succeed(args) {
  const { code, stdout, stderr } = await runCli(args)
  assert.equal(code, 0, stderr)
  return stdout
}

/** An observer that knows only `peers`, with a key and an entry for it. It is not started. */
export async function candidate(testnet, peers, name, options = {}) {
  const node = await joinTestnet(testnet, peers, { name, ...options })
  const entry = join(tempFolder(), `${name}.json`)
  await succeed([
    'entry',
    '--home',
    node.home,
    '--chain-id',
    testnet.genesis.chainId,
    '--name',
    name,
    '--out',
    entry,
  ])
  return Object.assign(node, { entry })
}

/** Proposes a change through a node, and has these nodes' operators sign it. */
export async function signedChange(node, flags, signers) {
  const file = join(tempFolder(), 'change.json')
  const described = await succeed(['change', 'propose', '--node', node.url, '--out', file, ...flags])
  for (const { home } of signers) await succeed(['change', 'sign', file, '--home', home, '--yes'])
  return { file, described }
}

/** The same, submitted. Resolves with the new epoch. */
export async function change(node, flags, signers) {
  const { file } = await signedChange(node, flags, signers)
  return cliJson(['change', 'submit', file, '--node', node.url])
}
