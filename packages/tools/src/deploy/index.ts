export { type TestnetOptions, writeTestnet } from './write.js'
