import { codeOf, messageOf, OperatorError } from '../text/index.js'

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder; check the path',
  ENOTDIR: 'a part of the path is a file, not a folder; check the path',
  EISDIR: 'it is a folder; name a file',
  EACCES: 'permission is denied; check its owner and mode',
  EPERM: 'permission is denied; check its owner and mode',
  EROFS: 'the file system is read-only; choose another place',
  ENOSPC: 'the disk is full; free some space',
  EEXIST: 'it exists already and is never overwritten; choose another path or move it away',
  ENOTEMPTY: 'it exists already and is never overwritten; choose another path or move it away',
}

/** A system error in an operator's words. */
export function fileFault(action: 'read' | 'write', path: string, error: unknown): OperatorError {
  if (error instanceof OperatorError) return error
  const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error)
  return new OperatorError(`cannot ${action} ${path}: ${cause}`, { cause: error })
}
