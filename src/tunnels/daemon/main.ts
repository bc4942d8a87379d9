// The entry point of the background process. One line on stdout says that the socket is ready.
import { ignore } from '../../base/errors';
import { tuneForThroughput } from '../../base/heap';
import { pathsFor } from '../../base/paths';
import { Daemon } from './daemon';

async function main(): Promise<void> {
  tuneForThroughput();
  process.title = 'sshdeck tunnels';
  process.stdout.on('error', ignore);
  const daemon = new Daemon(pathsFor(process.env));
  const isFirst = await daemon.listen();
  process.stdout.write('ready\n');
  if (!isFirst) return;
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => void daemon.stop());
  process.on('SIGHUP', ignore);
  await daemon.finished.promise;
  process.exit(0);
}

void main();
