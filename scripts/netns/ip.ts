import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** Rejects with what the program said, if it fails. */
export async function run(program: string, args: readonly string[], input?: string): Promise<void> {
  const result = promisify(execFile)(program, args)
  result.child.stdin?.on('error', () => {}).end(input)
  await result
}

/** Runs `ip` commands in order, in the sandbox's own network namespace or the one named. */
export function ip(commands: readonly string[], namespace?: string): Promise<void> {
  return run('ip', [...(namespace ? ['-netns', namespace] : []), '-batch', '-'], `${commands.join('\n')}\n`)
}
