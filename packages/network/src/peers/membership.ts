import type { Chain, NetworkNeeds, ValidatorIndex } from '@flexbft/core'
import { FORMAT_LIMITS } from '@flexbft/core'

/** Who counts as a validator, as the engine last said. Before it has, they are the genesis's. */
export class Membership {
  needs: NetworkNeeds

  constructor(private readonly chain: Chain) {
    this.needs = {
      validatorKeys: new Set(chain.genesis.validators.map(({ publicKey }) => publicKey)),
      blockBytesMax: chain.genesis.params.blockBytesMax,
      hasChangedEpoch: false,
    }
  }

  genesisIndexOf(key: string | undefined): ValidatorIndex | undefined {
    return this.chain.validators.indexOf(key)
  }

  /**
   * What validators call one another by when they say whom they reach: the index in the genesis or, for a later key,
   * a number taken from it. Undefined for a key that is no validator's now.
   */
  numberOf(key: string | undefined): number | undefined {
    if (key === undefined || !this.needs.validatorKeys.has(key)) return undefined
    return this.genesisIndexOf(key) ?? FORMAT_LIMITS.validators + Number.parseInt(key.slice(0, 11), 16)
  }
}
