import { Writable } from 'node:stream'
import { OperatorError } from '@flexbft/node/text'
import type { PassphraseSource } from '@flexbft/tools/keys'

export function passphraseSource(file: string | undefined): PassphraseSource {
  return { existing: () => findPassphrase(file, 'Passphrase: '), choose: () => choosePassphrase(file) }
}

/** From a file, else FLEXBFT_PASSPHRASE, else the terminal. Undefined when there is none of the three. */
export async function findPassphrase(file: string | undefined, prompt: string): Promise<string | undefined> {
  if (file !== undefined) return (await import('@flexbft/node/home')).readPassphraseFile(file)
  return process.env.FLEXBFT_PASSPHRASE || (await askHidden(prompt))
}

/** A typed one is asked for twice, because a slip would lock the key for good. */
async function choosePassphrase(file: string | undefined): Promise<string> {
  const isTyped = file === undefined && !process.env.FLEXBFT_PASSPHRASE
  const passphrase = await findPassphrase(file, 'New passphrase: ')
  if (!passphrase) {
    throw new OperatorError(
      'no passphrase was given; type one, or use --passphrase-file or FLEXBFT_PASSPHRASE',
    )
  }
  if (isTyped && (await askHidden('The same again: ')) !== passphrase) {
    throw new OperatorError('the two passphrases differ, so nothing was changed; try again')
  }
  return passphrase
}

async function askHidden(prompt: string): Promise<string | undefined> {
  if (!process.stdin.isTTY) return undefined

  const { createInterface } = await import('node:readline')
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() })
  const lines = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0 })
  process.stderr.write(prompt)
  try {
    return await new Promise((resolve) => lines.once('line', resolve).once('close', () => resolve(undefined)))
  } finally {
    lines.close()
    process.stderr.write('\n')
  }
}
