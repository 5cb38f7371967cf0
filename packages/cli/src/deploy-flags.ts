import { DEPLOY_TARGETS } from '@flexbft/tools'
import { type Command, InvalidArgumentError, Option } from 'commander'
import manifest from '../package.json' with { type: 'json' }

/** With `localhost`, a missing image is never fetched from a public registry under someone else's name. */
export const DEFAULT_IMAGE = `localhost/flexbft:${manifest.version}`

export function addDeployFlags(command: Command): Command {
  return command
    .addOption(new Option('--deploy <target>', 'also write the files that run it').choices(DEPLOY_TARGETS))
    .option('--image <name>', `the image, for compose and kubernetes (default: ${DEFAULT_IMAGE})`, imageName)
}

function imageName(text: string): string {
  if (/^[a-z\d][\w.:/@-]{0,511}$/i.test(text)) return text
  throw new InvalidArgumentError('Expected an image such as registry.example.org/flexbft:1.0.')
}
