/** Those that bear on execution decide which blocks are valid, so no release may change them. */
export const APP_LIMITS = Object.freeze({
  keyBytesMax: 1024,
  valueBytesMax: 1024 * 1024,
  /** Calls of `set` and `delete` by one transaction or one end-of-block step. */
  callWritesMax: 16_384,
  /** The keys and values of those calls. */
  callWriteBytesMax: 4 * 1024 * 1024,
  callEventsMax: 256,
  /** Calls of `set` and `delete` by a block's transactions. */
  blockWritesMax: 131_072,
  /** The keys and values of those calls, with the transactions' results and events. */
  blockWriteBytesMax: 16 * 1024 * 1024,
  jsonDepthMax: 64,
  answerCharsMax: 4 * 1024 * 1024,
  reasonCharsMax: 512,
})
