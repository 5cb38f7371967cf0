import { callNode } from './call.js'

export interface NodeStatus {
  readonly chainId: string
  readonly genesisHash: string
  readonly view: number
  readonly leader: number
  readonly height: number
  readonly committedHeight: number
  readonly peers: number
  readonly syncing: boolean
}

export function fetchStatus(node: string, signal?: AbortSignal): Promise<NodeStatus> {
  return callNode<NodeStatus>(node, { path: '/v1/status', signal }, 'genesisHash')
}
