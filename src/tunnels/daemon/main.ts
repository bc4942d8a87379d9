// The entry point of the background process. One line on stdout says that the socket is ready.
import { Failure, ignore } from '../../base/errors';
import { environmentFor } from '../../ssh/environment';
import { tuneForThroughput } from '../../system/garbage-collector';
import { Daemon } from './daemon';

async function main(configFile: string | undefined): Promise<void> {
  tuneForThroughput();
  process.title = 'sshdeck tunnels';
  process.stdout.on('error', ignore);
  const daemon = new Daemon(environmentFor({ ...process.env }, { configFile }));
  const isFirst = await daemon.start();
  process.stdout.write('ready\n');
  if (!isFirst) return;
  for (const signal of ['SIGTERM', 'SIGINT'])
    process.on(signal, () => void daemon.stop(new Failure(`the background process was ended by ${signal}`)));
  process.on('SIGHUP', ignore);
  await daemon.finished.promise;
  process.exit(0);
}

void main(process.argv[2]);
