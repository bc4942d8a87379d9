// Runs the system's ssh with the whole command line, for features that sshdeck does not implement.

import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Failure } from '../../base/errors';
import { type Host, otherValue } from '../../ssh/config/host';
import { formatDestination, parseDestination } from '../../ssh/destination';
import { asSsh3 } from '../../ssh/ssh3-hosts';
import { currentPreferences } from '../../storage/preferences';
import { pathsFor } from '../../system/paths';
import { findProgram } from '../../system/programs';
import { numberOfSignal } from '../../system/signals';
import type { CommandLine } from './command-line';

const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const SWITCHES = ['ForkAfterAuthentication', 'Tunnel', 'EnableEscapeCommandline', 'ChannelTimeout'];

/** The first of the host's options that only the system's ssh implements, if there is one. */
export function optionForSystemSsh(host: Host): string | undefined {
  const isOn = (keyword: string): boolean => !/^(no|false|none)$/i.test(otherValue(host, keyword) ?? 'no');
  if (isOn('ForwardX11') && process.env.DISPLAY) return 'ForwardX11';
  if (isOn('PermitLocalCommand') && isOn('LocalCommand')) return 'LocalCommand';
  const { controlMaster, controlPath } = host.options;
  if (controlPath && (controlMaster === 'yes' || controlMaster === 'ask')) return 'ControlMaster';
  return SWITCHES.find(isOn);
}

export const findSystemSsh = (): string | undefined => findProgram('ssh', process.env);

export const isForSsh3 = ({ host }: CommandLine): boolean =>
  host !== undefined &&
  asSsh3(parseDestination(host), currentPreferences(pathsFor(process.env))) !== undefined;

/** ssh accepts `host:port` and a bracketed address only in a URI, so such a host is rewritten as one. */
function argumentsOf({ host, hostIndex, forSystemSsh }: CommandLine): string[] {
  if (host === undefined || !/[:[]/.test(host)) return forSystemSsh;
  const { user, ...place } = parseDestination(host);
  if (place.port === undefined && !/:\/\/|\[/.test(host)) return forSystemSsh;
  const account = user === undefined ? '' : `${encodeURIComponent(user)}@`;
  return forSystemSsh.with(hostIndex, `ssh://${account}${formatDestination(place)}`);
}

/** Runs the system's ssh, and resolves to its exit status. `cause` is the flag or option that needs it. */
export async function handOver(line: CommandLine, cause: string): Promise<number> {
  const refuse = (why: string): Error => new Failure(`${cause} takes the system's ssh${why}`);
  if (isForSsh3(line)) throw refuse(', which cannot reach an SSH3 host');
  const program = findSystemSsh();
  if (!program) throw refuse("; install OpenSSH's client");
  const args = argumentsOf(line);
  const mark = createHash('sha256').update(JSON.stringify(args)).digest('hex');
  if (process.env.SSHDECK_HANDED_OVER === mark) throw refuse(`, but ${program} only runs sshdeck again`);
  const child = spawn(program, args, {
    stdio: 'inherit',
    env: { ...process.env, SSHDECK_HANDED_OVER: mark },
  });
  for (const name of PASSED_ON) process.on(name, () => child.kill(name));
  const [status, signal] = await once(child, 'exit');
  return status ?? 128 + numberOfSignal(signal);
}
