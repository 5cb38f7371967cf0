/** An engine with snapshots around it, and none of a node's files or sockets: for the simulator. */
export { SnapshotService } from '../snapshot/service.js'
export type { SnapshotSettings } from '../snapshot/settings.js'
export { EngineSupervisor } from './engine-supervisor.js'
