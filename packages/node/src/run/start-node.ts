/** Wires a store, an app, a network, an engine and an API into a running node. */
import { verifySignature } from '@flexbft/app'
import { Verifier } from '@flexbft/core'
import { EngineSupervisor, SnapshotService, startEngine } from '@flexbft/engine'
import { Housekeeping, type Network, startNetwork } from '@flexbft/network'
import { explorerAssets } from '../api/http/explorer.js'
import { type Api, startApi } from '../api/server.js'
import { EngineSlot, type NetworkInfo } from '../api/source.js'
import { DIAGNOSIS_TICK_MS, Diagnosis } from '../diagnosis/diagnosis.js'
import { readHome } from '../home/home.js'
import { readSeed } from '../home/key-file.js'
import { startMetrics } from '../metrics/metrics.js'
import { addressFileAt } from './address-file.js'
import { AppFaultLog, containUncaught } from './app-faults.js'
import { InstalledVersions, VERSIONS_SCAN_MS } from './app-versions.js'
import { checkWorkersFor } from './check-workers.js'
import { FileBudget, type FileShares } from './file-budget.js'
import { apiSettings, engineSettings, networkSettings } from './from-config.js'
import { homeExecutor, loadHomeApp } from './home-app.js'
import { openHomeStore } from './home-store.js'
import { Lifetime } from './lifetime.js'
import { createLog } from './log.js'
import type { NodeOptions, RunningNode } from './node-options.js'
import { PendingKeeper } from './pending-keeper.js'
import { systemRuntime } from './runtime.js'
import { loadSigner } from './signer.js'
import { snapshotSettings } from './snapshot-settings.js'

/** Runs a node in this process. If it cannot start, it leaves nothing open and rejects with the cause and remedy. */
export async function startNode(options: NodeOptions): Promise<RunningNode> {
  const lifetime = new Lifetime()
  try {
    return await assemble(options, lifetime)
  } catch (error) {
    await lifetime.end()
    throw error
  }
}

async function assemble(options: NodeOptions, lifetime: Lifetime): Promise<RunningNode> {
  const home = readHome(options.home, options.environment, options.settings)
  const { chain, config, paths } = home
  const log = options.log ?? createLog(config.log)
  const snapshots = snapshotSettings(home)
  const verifier = new Verifier(chain, verifySignature)
  const faults = new AppFaultLog(log)
  lifetime.add(containUncaught(faults, options.ownsProcess === true))
  const housekeeping = new Housekeeping(log)
  const app = await loadHomeApp(home, options.app)
  const workers = checkWorkersFor(home, app, faults, log)
  lifetime.add(() => workers?.close())
  const versions = new InstalledVersions(home, log)
  await versions.scan()
  const scans = housekeeping.every(VERSIONS_SCAN_MS, 'look for new versions of the app', () =>
    versions.scan(),
  )
  lifetime.add(() => clearInterval(scans))
  const execution = homeExecutor(home, app, faults, versions, workers)
  const identitySeed = await readSeed(paths.identityKey, 'identity')
  const signer = await loadSigner(home, options.passphrase, log)

  // The lock comes before the ports, so that a second node in this home is told the real cause.
  const store = await openHomeStore(home, log)
  lifetime.add(() => store.close())

  const files = new FileBudget(home, log)
  lifetime.add(() => files.close())

  const addressStore = addressFileAt(paths.peers)
  const network = await startNetwork({
    ...networkSettings(config),
    verifier,
    identitySeed,
    validator: signer,
    addressStore,
    socketRoom: () => files.shares.peers,
    log,
  })
  lifetime.add(() => network.stop())

  // The API comes before the engine, so that /health answers during a long replay.
  const slot = new EngineSlot()
  const networkInfo = (): NetworkInfo => networkInfoOf(network)
  const timing = { timeoutMs: config.consensus.timeout, clockSkewMs: config.consensus.clock_skew }
  let api: Api | undefined
  const exhaustedRoom = (): FileShares | undefined => (api?.isFull ? files.shares : undefined)
  const checkpoint = config.api.checkpoint || undefined
  const diagnosis = new Diagnosis({ slot, timing, checkpoint, network: networkInfo, exhaustedRoom, log })
  const ticks = housekeeping.every(DIAGNOSIS_TICK_MS, 'diagnose the node', () => diagnosis.tick())
  lifetime.add(() => clearInterval(ticks))
  const metrics = startMetrics({
    chain,
    slot,
    diagnosis,
    network: () => network.stats(),
    dataFolder: paths.data,
    rules: config.api.metrics_rules,
    checkpoint,
    log,
  })
  lifetime.add(() => metrics.stop())
  const source = {
    chain,
    slot,
    checkpoint,
    metrics: metrics.text,
    network: networkInfo,
    findings: () => diagnosis.findings(),
    asset: explorerAssets(),
  }
  api = await startApi({
    ...apiSettings(config),
    connectionRoom: () => files.shares.callers,
    source,
    log,
  })
  lifetime.add(() => api.stop())

  const parts = {
    ...engineSettings(config),
    verifier,
    key: signer,
    execution,
    transport: network,
    runtime: systemRuntime,
    log,
    canTakeSnapshot: snapshots.obstacle === undefined,
  }
  const supervisor = new EngineSupervisor({
    openStore: () => openHomeStore(home),
    startEngine: (opened) => startEngine({ ...parts, store: opened }),
    snapshots: new SnapshotService(snapshots, { verifier, transport: network, runtime: systemRuntime, log }),
    onFatal: (error) => lifetime.fail(error),
    network,
    slot: new PendingKeeper(slot, paths.pending, log),
    runtime: systemRuntime,
    log,
  })
  lifetime.add(() => supervisor.stop())
  await supervisor.start(store)

  const addresses = network.addresses()
  const index = store.epochs.current.validators.indexOf(signer?.publicKey)
  const role = index === undefined ? 'observer' : `validator ${index}`
  if (signer !== undefined && index === undefined)
    log.warn(
      { key: signer.publicKey },
      `the key in ${paths.validatorKey} is no validator's so far; this node observes until a change adds it`,
    )
  log.info(
    { chain: chain.genesis.chainId, genesis: chain.genesisHash, role, api: api.url, addresses },
    'node started',
  )
  lifetime.add(() => log.info({}, 'stopping'))

  return { apiUrl: api.url, addresses, stopped: lifetime.ended, stop: () => lifetime.end() }
}

function networkInfoOf(network: Network): NetworkInfo {
  const { peers, refused } = network.stats()
  return { peerId: network.peerId, addresses: network.addresses(), peers, refused }
}
