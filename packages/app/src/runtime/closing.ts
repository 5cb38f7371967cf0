/** The part of a block that ends its epoch. */
import {
  type Closing,
  canonicalJson,
  changeFault,
  defaultQuorum,
  type Handover,
  type Header,
  handoverFault,
  handoverSchema,
  hashHandover,
  type OutcomeText,
  parseOutcome,
  type Verifier,
} from '@flexbft/core'

/** What the header says of a body's `closing`. */
export function closingField(closing: Closing | undefined): NonNullable<Header['closing']> | null {
  if (closing === undefined) return null
  return { by: closing.approval === null ? 'app' : 'change', handoverHash: hashHandover(closing.handover) }
}

/** The handover that a result of `endBlock` asks for, if any. Throws if no epoch could run under it. */
export function appHandover({ chain, epoch }: Verifier, outcome: OutcomeText): Handover | undefined {
  if (!chain.genesis.app.setsValidators || outcome === '') return undefined
  const { validators, quorum }: Record<string, unknown> = Object(parseOutcome(outcome).result)
  if (validators === undefined) return undefined

  const current = epoch.handover
  const { data, error } = handoverSchema.safeParse({
    ...current,
    validators,
    quorum: quorum ?? 0,
    previousAppVersion: current.appVersion,
  })
  if (data === undefined)
    throw new Error(
      `the validators that it returned are malformed: ${error.issues[0]?.path.join('.')}: ${error.issues[0]?.message}`,
    )

  const totalPower = data.validators.reduce((sum, { power }) => sum + power, 0)
  const usual =
    current.quorum === defaultQuorum(epoch.totalPower) ? defaultQuorum(totalPower) : current.quorum
  const next = { ...data, quorum: quorum === undefined ? usual : data.quorum }
  if (next.quorum === current.quorum && canonicalJson(next.validators) === canonicalJson(current.validators))
    return undefined
  const fault = handoverFault(current, next)
  if (fault !== undefined)
    throw new Error(`the validators that it returned could not run the chain: ${fault}`)
  return next
}

/** Why a block may not carry this `closing`, as far as that can be told before it is executed. */
export function closingFault(
  verifier: Verifier,
  header: Header,
  closing: Closing | undefined,
): string | undefined {
  if (canonicalJson(closingField(closing)) !== canonicalJson(header.closing ?? null))
    return 'the header and the body name different handovers'
  if (closing === undefined || closing.approval === null) return undefined

  const { handover, approval } = closing
  if (approval.expiresAtMs < header.timeMs) return 'its signed change has expired'
  const fault = changeFault(verifier, { epochId: verifier.epoch.id, handover, approval })
  return fault && `its signed change is not valid: ${fault}`
}

/** The rest of that. A signed change takes precedence over what the app asked for. */
export function appHandoverFault(
  closing: Closing | undefined,
  asked: Handover | undefined,
): string | undefined {
  if (closing?.approval) return undefined
  if ((closing && hashHandover(closing.handover)) === (asked && hashHandover(asked))) return undefined
  return closing === undefined ? "it leaves out the app's handover" : 'the app did not ask for its handover'
}
