/** The defaults and limits that `--help` shows. They stand apart from the tools, so that it need not load those. */
export const DEFAULT_VALIDATORS = 4
export const DEFAULT_BASE_PORT = 7700
export const BATCH_TXS_MAX = 512
export const DEPLOY_TARGETS = ['compose', 'systemd', 'kubernetes'] as const
