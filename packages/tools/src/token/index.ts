export { createAccount } from './account.js'
export { type Balance, readBalance } from './balance.js'
export type { ReadOptions } from './chain.js'
export { type SentTransfer, sendTransfer, type TransferOptions } from './transfer.js'
