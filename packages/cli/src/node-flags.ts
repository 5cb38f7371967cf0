/** The flags of commands that talk to a running node. */
import { InvalidArgumentError, Option } from 'commander'

const DEFAULT_NODE = 'http://127.0.0.1:7700'

export function nodeOption(): Option {
  return new Option('--node <url>', "the node's API")
    .env('FLEXBFT_NODE')
    .default(DEFAULT_NODE)
    .argParser(nodeUrl)
}

export function ruleOption(): Option {
  return new Option(
    '--rule <rule>',
    'when a block counts as committed: quorum:4, sync:200ms, final:4',
  ).default('quorum:qr')
}

export function checkpointOption(): Option {
  return new Option(
    '--checkpoint <epoch-id>',
    'the epoch from which the rule follows the chain (default: the first)',
  ).argParser((text) => {
    if (/^[0-9a-f]{64}$/i.test(text.trim())) return text.trim().toLowerCase()
    throw new InvalidArgumentError("Expected an epoch's id, which is 64 hex digits; /v1/epochs lists them.")
  })
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON')
}

/** Takes `host:port` as well as a URL, and gives a URL with no slash at its end. */
export function nodeUrl(text: string): string {
  const spelled = text.includes('://') ? text.trim() : `http://${text.trim()}`
  const url = URL.canParse(spelled) && !text.startsWith('/') ? new URL(spelled) : undefined
  const isPlain = url?.username === '' && url.password === '' && /^https?:$/.test(url.protocol)
  if (!isPlain) throw new InvalidArgumentError(`Expected the URL of a node's API, such as ${DEFAULT_NODE}.`)
  return url.origin + url.pathname.replace(/\/+$/, '')
}
