/** What a change does, in words, for whoever is about to sign it. */
import {
  approvedPower,
  type GenesisParams,
  type GenesisValidator,
  type Handover,
  parseRule,
  type Thresholds,
  toleranceOf,
} from '@flexbft/core'
import { type ChangeFile, epochNumberIn } from './change-file.js'

const RULES = ['quorum:qr', 'quorum:100%', 'sync:1s', 'final:qr', 'final:100%']

export function describeChange(file: ChangeFile): string[] {
  const { chainId, epoch, next, approval } = file
  const [before, after] = [thresholdsOf(epoch.handover), thresholdsOf(next)]
  const changes = [...validatorChanges(epoch.handover, next), ...otherChanges(epoch.handover, next)]
  const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`)
  return [
    `This change ends epoch ${epochNumberIn(file)} of ${chainId}, and expires at ${new Date(approval.expiresAtMs).toISOString()}.`,
    '',
    'What changes:',
    ...indented(changes.length > 0 ? changes : ['nothing; the same validators begin a new epoch']),
    '',
    'The power that each rule tolerates, now and afterwards:',
    ...indented(RULES.map((rule) => toleranceLine(rule, before, after))),
    '',
    'Which clients stop:',
    ...indented(clientEffects(file, before, after)),
  ]
}

export function describeSignatures({ epoch, next, approval }: ChangeFile): string[] {
  const keys = new Set(approval.signatures.map(({ publicKey }) => publicKey))
  const line = (which: string, set: Handover): string => {
    const waiting = set.validators.filter(({ publicKey }) => !keys.has(publicKey)).map(({ name }) => name)
    const power = `Signed by power ${approvedPower(set, approval)} of the ${which} set, which needs ${set.quorum}`
    return waiting.length === 0 ? `${power}.` : `${power}; not yet by ${waiting.join(', ')}.`
  }
  return [line('current', epoch.handover), line('new', next)]
}

export function thresholdsOf({ validators, quorum }: Pick<Handover, 'validators' | 'quorum'>): Thresholds {
  return { quorum, totalPower: validators.reduce((sum, { power }) => sum + power, 0) }
}

function validatorChanges(before: Handover, after: Handover): string[] {
  const named = (set: Handover, { name }: GenesisValidator): GenesisValidator | undefined =>
    set.validators.find((other) => other.name === name)
  const removed = before.validators.filter((old) => named(after, old) === undefined)
  return [
    ...removed.map(({ name, publicKey }) => `remove ${name}, with the key ${publicKey}`),
    ...after.validators.flatMap((member) => {
      const { name, publicKey, power } = member
      const old = named(before, member)
      if (old === undefined) return `add ${name}, with power ${power} and the key ${publicKey}`
      return [
        ...(old.publicKey === publicKey
          ? []
          : [`give ${name} the key ${publicKey}, in place of ${old.publicKey}`]),
        ...(old.power === power ? [] : [`change the power of ${name} from ${old.power} to ${power}`]),
      ]
    }),
  ]
}

function otherChanges(before: Handover, after: Handover): string[] {
  const names = Object.keys({ ...before.params, ...after.params }) as (keyof GenesisParams)[]
  const pairs = [
    ['the quorum', before.quorum, after.quorum],
    ["the app's version", before.appVersion, after.appVersion],
    ...names.map((name) => [name, before.params[name] ?? 'its default', after.params[name] ?? 'its default']),
  ]
  return pairs.flatMap(([name, old, now]) => (old === now ? [] : `change ${name} from ${old} to ${now}`))
}

function toleranceLine(text: string, before: Thresholds, after: Thresholds): string {
  const [old, now] = [before, after].map((set) => {
    const { safeTo, liveTo } = toleranceOf(parseRule(text, set), set)
    return `safe to ${safeTo} and live to ${liveTo} of ${set.totalPower}`
  })
  return `${text.replace(':1s', '').padEnd(12)} ${old === now ? `${old}, as now` : `${old}; then ${now}`}`
}

function clientEffects(file: ChangeFile, before: Thresholds, after: Thresholds): string[] {
  const isSame = before.totalPower === after.totalPower && before.quorum === after.quorum
  return [
    ...(epochNumberIn(file) === 0
      ? ['Nodes and clients of a version that knows no epochs stop at this change, and must be upgraded.']
      : []),
    ...(isSame
      ? []
      : [
          `A rule with a plain number, such as quorum:${before.quorum}, stops with an error, since the total power or the quorum changes.`,
        ]),
    'quorum:100% and final:100% wait until every current validator has voted for the last block of this epoch.',
    'final:100% also waits until every current validator has signed this change, which may be done afterwards.',
    ...(file.epoch.handover.appVersion === file.next.appVersion
      ? []
      : [
          `A node that lacks version ${file.next.appVersion} of the app waits until that is in its home's apps/ folder.`,
        ]),
  ]
}
