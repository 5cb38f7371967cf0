import {
  accusedBy,
  culpritsIn,
  type GenesisValidator,
  type Power,
  required,
  signedBlocksIn,
} from '@flexbft/core'
import { jsonFileText, readGenesisFile, writeFileAtomic } from '@flexbft/node/files'
import { messageOf, OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { type Findings, gather } from './gather.js'
import { partingOf } from './parting.js'

export interface CulpritsOptions {
  readonly genesis: string
  readonly node: readonly string[]
  readonly out: string
}

export interface Culprits {
  readonly epoch: number
  readonly culprits: readonly (GenesisValidator & { readonly index: number; readonly offence: string })[]
  /** Theirs together. */
  readonly power: Power
  readonly totalPower: Power
  /** The least that any fork of committed blocks takes. */
  readonly powerMin: Power
}

/** Writes the evidence behind two conflicting commits. A node that fails is passed over, with a warning. */
export async function nameCulprits(
  paths: readonly [string, string],
  options: CulpritsOptions,
  warn: (text: string) => void,
): Promise<Culprits> {
  const parting = partingOf(paths, readGenesisFile(options.genesis))
  const { verifier, bases, crossings } = parting
  const { number, id, validators, quorum, totalPower } = verifier.epoch
  const answers = await Promise.all(
    options.node.map((node) =>
      gather(node, parting).catch((error): [] => {
        warn(`passing over ${node}: ${messageOf(error)}`)
        return []
      }),
    ),
  )
  const findings: Findings[] = answers.flat()
  if (findings.some(({ isOneChain }) => isOneChain))
    throw new OperatorError(`${paths.join(' and ')} do not conflict: their blocks lie on one chain`)

  const sources = [...bases.map(signedBlocksIn), ...findings]
  const found = culpritsIn(verifier, {
    blocks: sources.flatMap(({ blocks }) => blocks),
    finalized: sources.flatMap(({ finalized }) => finalized),
    openers: findings.flatMap(({ openers }) => openers),
    evidence: findings.flatMap(({ evidence }) => evidence),
  })
  if (found.length === 0)
    throw new OperatorError(
      'nobody can be named from what these nodes hold; ask validators from both sides of the fork',
    )

  const epoch = number === 0 ? undefined : { number, id }
  const evidence = found.map((item) => ({ ...item, accused: accusedBy(verifier, item), epoch }))
  const file: replies.CulpritsFile = { version: 1, evidence, crossings: number === 0 ? undefined : crossings }
  writeFileAtomic(options.out, jsonFileText(file))

  const culprits = evidence.map(({ accused, type }) => ({
    index: accused,
    ...required(validators.members[accused], 'the accused validator'),
    offence: type,
  }))
  const power = culprits.reduce((sum, culprit) => sum + culprit.power, 0)
  return { epoch: number, culprits, power, totalPower, powerMin: 2 * quorum - totalPower }
}
