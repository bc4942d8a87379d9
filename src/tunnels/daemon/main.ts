// The entry point of the background process. One line on stdout says that the socket is ready.
import { ignore } from '../../base/errors';
import { tuneForThroughput } from '../../base/heap';
import { environmentFor } from '../../ssh/environment';
import { Daemon } from './daemon';

/** The package may be replaced while this runs, and a link must still be able to come back. */
const loadEverything = (): Promise<unknown> =>
  Promise.all([import('../../ssh/ssh2/connect'), import('../subnet/dns')]);

async function main(configFile: string | undefined): Promise<void> {
  tuneForThroughput();
  process.title = 'sshdeck tunnels';
  process.stdout.on('error', ignore);
  const daemon = new Daemon(environmentFor({ ...process.env }, { configFile }));
  await loadEverything();
  const isFirst = await daemon.start();
  process.stdout.write('ready\n');
  if (!isFirst) return;
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => void daemon.stop());
  process.on('SIGHUP', ignore);
  await daemon.finished.promise;
  process.exit(0);
}

void main(process.argv[2]);
