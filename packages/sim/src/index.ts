export * from './cost.js'
export * from './seeded/campaign.js'
export * from './seeded/run-seed.js'
