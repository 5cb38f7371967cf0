import type { Chain } from '@flexbft/client'
import type { VNode } from 'preact'

export function Footer({ chain, checkpoint }: { chain: Chain; checkpoint: string | undefined }): VNode {
  return (
    <footer>
      <p>
        Genesis <code>{chain.genesisHash}</code>
      </p>
      {checkpoint && (
        <p>
          This page's address tells it to trust the epoch <code>{checkpoint}</code>, and to check from there
          on.
        </p>
      )}
      <p>
        Signatures are checked against this genesis, which came from the node, as did this page. Compare its
        hash with one that you trust. <a href="openapi.json">API</a> · <a href="licenses.txt">Licences</a>
      </p>
    </footer>
  )
}
