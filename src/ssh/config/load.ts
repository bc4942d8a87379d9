import { join } from 'node:path';
import { Failure } from '../../base/errors';
import type { Environment } from '../environment';
import type { Block } from './block';
import { BlockReader, type BlockSet } from './reader';

export function userConfigPath({ configFile, paths }: Environment): string {
  return configFile ?? join(paths.ssh, 'config');
}

/** The user's and the system's config, read but not yet applied to any host. */
export class SshConfig {
  readonly blocks: BlockSet;

  constructor(readonly environment: Environment) {
    const { configFile, paths } = environment;
    const reader = new BlockReader(environment);
    this.blocks = reader.blocks;
    if (configFile === 'none') return;
    const found = reader.readFile(userConfigPath(environment), { base: paths.ssh, depth: 0 });
    if (!configFile)
      reader.readFile(join(paths.systemSsh, 'ssh_config'), { base: paths.systemSsh, depth: 0 });
    else if (!found) throw new Failure(`read ${configFile}: no such file`);
  }

  /** Each concrete host, and the first block that names it. */
  get hosts(): Map<string, Block> {
    return this.blocks.hosts;
  }
}
