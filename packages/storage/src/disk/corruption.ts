import { StorageError } from '../store.js'
import type { DiskName } from './disk.js'

const REMEDIES: Record<DiskName, string> = {
  chain:
    'check the disk, then move the data folder away and let the node sync again (a validator with signer.guard on)',
  state: 'check the disk, then run "flexbft db rebuild"',
}

export function corruption(disk: DiskName, fault: string, cause?: unknown): StorageError {
  const message = `the ${disk} database is corrupt: ${fault}; ${REMEDIES[disk]}`
  return new StorageError('corrupt', message, { cause })
}

/** Keys may hold an app's bytes, which must not reach a terminal as they are. */
export function showKey(key: string): string {
  const escaped = (char: string): string => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`
  return `"${key.slice(0, 96).replace(/[^ -~]|["\\]/g, escaped)}"`
}
