/** Where two proofs part: the last epoch that both have reached, and what its validators signed for each. */
import { ProofError, RuleError, verifierOf, verifySaved } from '@flexbft/client'
import {
  type CommitProof,
  type Crossing,
  Epoch,
  type Genesis,
  idOf,
  isSigned,
  required,
  type SignedBasis,
  type Verifier,
} from '@flexbft/core'
import { readJsonFile } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'

/** The weakest of each kind. A proof meets one of them, if it meets any rule. */
const RULES = { quorum: 'quorum:qr', sync: 'sync:1ms', final: 'final:qr' } as const

export interface Parting {
  readonly verifier: Verifier
  /** From the genesis to that epoch. */
  readonly crossings: readonly Crossing[]
  readonly bases: readonly [SignedBasis, SignedBasis]
}

export function partingOf(paths: readonly [string, string], genesis: Genesis): Parting {
  const [first, second] = [readProof(paths[0], genesis), readProof(paths[1], genesis)]
  const hashAt = ({ crossings = [] }: CommitProof, number: number): string | undefined => {
    const header = crossings[number]?.header
    return header && idOf(header).hash
  }
  let number = 0
  while (hashAt(first, number) !== undefined && hashAt(first, number) === hashAt(second, number)) number++

  const basisOf = ({ crossings = [], basis }: CommitProof, path: string): SignedBasis => {
    const signed = (crossings[number]?.bases ?? [basis]).find(isSigned)
    if (signed !== undefined) return signed
    throw new OperatorError(`${path} proves only what the other proof has too, so they do not conflict`)
  }
  const crossings = (first.crossings ?? []).slice(0, number)
  const last = crossings.at(-1)
  const verifier = verifierOf(genesis)
  return {
    verifier: last === undefined ? verifier : verifier.inEpoch(Epoch.after(last.header, last.handover)),
    crossings,
    bases: [basisOf(first, paths[0]), basisOf(second, paths[1])],
  }
}

function readProof(path: string, genesis: Genesis): CommitProof {
  const reply = readJsonFile(path)
  const faults = new Map<string, string>()
  for (const [kind, rule] of Object.entries(RULES)) {
    try {
      const { proved } = verifySaved(reply, { genesis, rule })
      if ('commit' in proved) return proved.commit.proof
      throw new OperatorError(`${path} is evidence already; give two proofs of commits`)
    } catch (error) {
      if (!(error instanceof ProofError || error instanceof RuleError)) throw error
      faults.set(kind, error.message)
    }
  }
  const { proof } = Object(reply)
  const fault = faults.get((proof?.commit ?? proof)?.basis?.kind) ?? required(faults.get('quorum'), 'a fault')
  throw new OperatorError(`${path} is not proved: ${fault}`)
}
