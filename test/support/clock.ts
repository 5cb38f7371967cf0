import { renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempFolder } from './scope.js'

/** A wall clock for one process, which a test can step. Start the node with `nodeArgs`. */
export function steppableClock(offsetMs = 0) {
  const folder = tempFolder()
  const [preload, file] = [join(folder, 'clock.cjs'), join(folder, 'offset')]
  writeFileSync(file, String(offsetMs))
  writeFileSync(
    preload,
    `const read = () => Number(require('node:fs').readFileSync(${JSON.stringify(file)}, 'utf8'))
    const now = Date.now
    let offsetMs = read()
    process.on('SIGUSR2', () => { offsetMs = read() })
    Date.now = () => now() + offsetMs`,
  )
  return {
    nodeArgs: ['--require', preload],
    step(node, toOffsetMs) {
      writeFileSync(`${file}.new`, String(toOffsetMs))
      renameSync(`${file}.new`, file)
      node.program.child.kill('SIGUSR2')
    },
  }
}
