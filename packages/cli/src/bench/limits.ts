/** Apart from the rest, so that `flexbft` can list its flags without loading the benchmark. */
export const BATCH_TXS_MAX = 512
