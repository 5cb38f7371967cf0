/** `@flexbft/node/text`: what a command needs to speak to a person. It loads no dependency. */
export * from './inert.js'
export * from './operator-error.js'
