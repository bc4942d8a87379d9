import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { Failure, ignore, reason } from '../../base/errors';
import { RemoteFileSystem } from '../../files/remote/remote';

/** SFTP over a program's stdin and stdout: either an SFTP server (-D) or a replacement for ssh (-S). */
export function filesOverProgram(label: string, [program = '', ...args]: string[]): RemoteFileSystem {
  const open = async (): Promise<Duplex> => {
    const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
    await once(child, 'spawn').catch((error: unknown) =>
      Promise.reject(new Failure(`run ${program}: ${reason(error)}`)),
    );
    return Duplex.from({ readable: child.stdout, writable: child.stdin.on('error', ignore) });
  };
  // Use one channel only. Each further one would be another run of the program, and perhaps another login.
  return new RemoteFileSystem({ label, id: label, open, release: ignore, singleChannel: true });
}
