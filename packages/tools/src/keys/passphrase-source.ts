/** How a tool gets a passphrase. Each function may prompt, so it is called only once one is needed. */
export interface PassphraseSource {
  /** For a key that is encrypted. Undefined when the user gave none. */
  existing(): Promise<string | undefined>
  /** For a key that is about to be encrypted. */
  choose(): Promise<string>
}
