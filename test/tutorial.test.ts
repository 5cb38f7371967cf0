import { execFile } from 'node:child_process'
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CLI, freePorts, own, ROOT, spawnCli, tempFolder } from './support/index.js'

test('the tutorial works as written', async () => {
  const basePort = await freePorts(8)
  const page = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8').replace(
    /127\.0\.0\.1:(770\d)/g,
    (_, port) => `127.0.0.1:${basePort + (port - 7700)}`,
  )
  const bin = tempFolder()
  symlinkSync(CLI, join(bin, 'flexbft'))
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, FLEXBFT_NODE: `127.0.0.1:${basePort}` }
  let cwd = tempFolder()
  const outputs = []

  const shell = (command) =>
    new Promise((resolve) => {
      execFile('sh', ['-c', command], { cwd, env }, (error, stdout, stderr) => {
        outputs.push(stdout)
        resolve({ failed: error !== null, output: stdout + stderr })
      })
    })

  async function runLine(line) {
    const [program, ...args] = line.split(' ')
    if (program === 'cd') {
      cwd = join(cwd, args[0])
    } else if (args[0] === 'devnet') {
      const devnet = spawnCli([...args, '--base-port', basePort], { cwd })
      // Its nodes would outlive a SIGKILL for a moment, and write to the folder while it is being removed.
      own(() => devnet.stop('SIGINT'))
      await devnet.waitForOutput(/Ctrl-C/)
    } else {
      const { failed, output } = await shell(line)
      expect(failed, `${line}\n${output}`).toBe(false)
    }
  }

  async function runShown(command, ...shown) {
    const { failed, output } = await shell(command)
    for (const part of shown.flatMap((line) => line.split('…'))) expect(output).toContain(part)
    expect(failed).toBe(shown[0].startsWith('flexbft:'))
  }

  for (const [, language, file, text] of page.matchAll(/^```(\w+) ?(.*)\n([\s\S]*?)\n```$/gm)) {
    if (file !== '') {
      writeFileSync(join(cwd, file), text)
    } else if (language === 'sh') {
      for (const line of text.split('\n')) await runLine(line)
    } else {
      expect(language).toBe('console')
      for (const step of text.split(/^\$ /m).slice(1)) await runShown(...step.trim().split('\n'))
    }
  }

  expect(outputs.join().match(/pass \d+/g)).toEqual(['pass 2', 'pass 1'])
  expect(outputs.at(-1)).toContain('proved state')
})
