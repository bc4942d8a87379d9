// Sets Wine up as an ordinary account, and unpacks the package in it.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { WINDOWS } from '../../scripts/system-tools.js';
import { dropRoot, regainRoot, STARTED_BY_ROOT } from '../support/accounts';
import { leftoversUnder } from '../support/leftovers';
import { pack } from '../support/package';
import { usePrivateMounts } from '../support/private-mounts';
import { kill } from '../support/sandbox';
import { driveC, wineFolder, wineVariables } from './wine';

export default function install() {
  const env = wineVariables();
  const options = { env, stdio: 'ignore', cwd: '/tmp' };
  if (STARTED_BY_ROOT) usePrivateMounts();
  dropRoot();
  try {
    mkdirSync(wineFolder());
    execFileSync(env.WINESERVER, ['-p'], options);
    execFileSync(env.WINELOADER, ['wineboot', '-i'], options);
    execFileSync(env.WINELOADER, ['winecfg', '-v', 'win10'], options);
    // With Z:, a program would find /bin/sh and /dev/null, which Windows lacks.
    rmSync(join(wineFolder(), 'dosdevices/z:'));
    symlinkSync('/tmp', join(wineFolder(), 'dosdevices/d:'));
    cpSync(WINDOWS.node, driveC('node/node.exe'));
    cpSync('test/windows/preload.cjs', driveC('node/preload.cjs'));
    execFileSync('tar', ['-xf', pack(driveC('packing')), '-C', driveC('node')]);
  } finally {
    regainRoot();
  }
  return () => {
    dropRoot();
    for (const flag of ['-k', '-w']) spawnSync(env.WINESERVER, [flag], options);
    // Wine's services outlive a server that had to be killed.
    for (const { pid } of leftoversUnder(wineFolder()).processes) kill(pid);
    regainRoot();
    rmSync(wineFolder(), { recursive: true, force: true });
  };
}
