// What sshdeck does not do itself goes, with the whole command line, to the system's ssh.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Failure } from '../../base/errors';
import { type Host, otherValue } from '../../ssh/config/host';
import { findProgram } from '../../system/programs';
import { numberOfSignal } from '../../system/signals';

const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const SWITCHES = ['ForkAfterAuthentication', 'Tunnel', 'EnableEscapeCommandline', 'ChannelTimeout'];

/** The first of the host's options that asks for something which only ssh does. */
export function optionForSystemSsh(host: Host): string | undefined {
  const isOn = (keyword: string): boolean => !/^(no|false|none)$/i.test(otherValue(host, keyword) ?? 'no');
  if (isOn('ForwardX11') && process.env.DISPLAY) return 'ForwardX11';
  if (isOn('PermitLocalCommand') && isOn('LocalCommand')) return 'LocalCommand';
  const { controlMaster, controlPath } = host.options;
  if (controlPath && (controlMaster === 'yes' || controlMaster === 'ask')) return 'ControlMaster';
  return SWITCHES.find(isOn);
}

export const findSystemSsh = (): string | undefined => findProgram('ssh', process.env);

/** `cause` is the flag or option that calls for it. */
export async function handOver(args: string[], cause: string): Promise<number> {
  const program = findSystemSsh();
  if (!program) throw new Failure(`${cause} takes the system's ssh; install OpenSSH's client`);
  const child = spawn(program, args, { stdio: 'inherit' });
  for (const name of PASSED_ON) process.on(name, () => child.kill(name));
  const [status, signal] = await once(child, 'exit');
  return status ?? 128 + numberOfSignal(signal);
}
