/** Divides the process's limit of open files, so that callers and strangers cannot take what the node needs. */
import type { Log } from '@flexbft/core'
import { NETWORK_LIMITS } from '@flexbft/network'
import { STORE_FILES_MAX } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { AUTO_WORKERS_MAX } from './check-workers.js'
import { FileLimit } from './file-limit.js'

/** Node's own, the listeners, the default number of worker threads, dials that are under way, and files that are open for a moment. */
const PROCESS_FILES = 64
const WORKER_FILES = 5
/** However low the limit, an operator can still ask what is wrong and a validator can still connect. */
const SOCKETS_MIN = 8
/** `prlimit` can change the limit of a running process, and a flood can fill the difference in a few of these. */
const REREAD_MS = 5

export interface FileShares {
  readonly limit: number
  /** The limit under which some setting cannot be met. */
  readonly wanted: number
  /** Sockets for peers without a reserved slot, and for handshakes. */
  readonly peers: number
  /** Connections to the API. */
  readonly callers: number
}

export class FileBudget {
  private readonly limit = new FileLimit()
  private current: FileShares | undefined
  private readAtMs = 0

  constructor(
    private readonly home: Pick<Home, 'chain' | 'config'>,
    private readonly log: Log,
  ) {}

  get shares(): FileShares {
    const nowMs = performance.now()
    if (this.current !== undefined && nowMs - this.readAtMs < REREAD_MS) return this.current
    this.readAtMs = nowMs

    const limit = this.limit.read()
    if (limit === this.current?.limit) return this.current
    const shares = this.divide(limit)
    this.current = shares
    if (limit < shares.wanted) {
      const cause = `the process may open only ${limit} files, so the API takes at most ${shares.callers} connections`
      const remedy = `raise the limit to ${shares.wanted} (ulimit -n, or LimitNOFILE for systemd) or lower api.connections_max`
      this.log.warn({ limit }, `${cause}; ${remedy}`)
    }
    return shares
  }

  close(): void {
    this.limit.close()
  }

  private divide(limit: number): FileShares {
    const { api, app, p2p } = this.home.config
    const reservedPeers = this.home.chain.validatorCount + p2p.peers.length + p2p.private_peers.length
    const extraWorkers = app.check_workers === 'auto' ? 0 : Math.max(0, app.check_workers - AUTO_WORKERS_MAX)
    const ownWanted = PROCESS_FILES + STORE_FILES_MAX + WORKER_FILES * extraWorkers
    const peersWanted = 2 * Math.max(p2p.peers_max, NETWORK_LIMITS.pendingMax)

    // The store seldom needs all of its files, so under a very low limit it leaves some to the others.
    const own = Math.min(ownWanted, Math.max(PROCESS_FILES, Math.ceil(limit / 2)))
    const rest = limit - own - reservedPeers
    const peers = Math.max(SOCKETS_MIN, Math.min(peersWanted, Math.floor(rest / 3)))
    const callers = Math.max(SOCKETS_MIN, rest - peers)
    const restWanted = Math.max(3 * peersWanted, peersWanted + api.connections_max)
    return { limit, wanted: ownWanted + reservedPeers + restWanted, peers, callers }
  }
}
