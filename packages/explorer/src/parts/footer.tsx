import type { Chain } from '@flexbft/client'
import type { VNode } from 'preact'

export function Footer({ chain }: { chain: Chain }): VNode {
  return (
    <footer>
      <p>
        Genesis <code>{chain.genesisHash}</code>
      </p>
      <p>
        Signatures are checked against this genesis, which came from the node, as did this page. Compare its
        hash with one that you trust. <a href="openapi.json">API</a> · <a href="licenses.txt">Licences</a>
      </p>
    </footer>
  )
}
