// PowerShell does not run under Wine, so this is the Linux build of the same program.
import { expect, test } from 'vitest';
import { need, SSHDECK, sandbox } from '../support';

test('PowerShell completes commands, flags and hosts, and quotes what it would run', async () => {
  const box = sandbox();
  box.write('home/.ssh/config', 'Host production pre;calc\n');
  box.write('ssh-wrappers/sshdeck', `#!/bin/sh\nexec ${process.execPath} ${SSHDECK} "$@"\n`, 0o755);
  const script = `sshdeck completion powershell | Out-String | Invoke-Expression
    foreach ($line in 'sshdeck tunn', 'sshdeck get --conn', 'sshdeck exec -v pro', 'sshdeck exec ') {
      (TabExpansion2 $line $line.Length).CompletionMatches.CompletionText -join ' '
    }`;
  const env = {
    DOTNET_SYSTEM_GLOBALIZATION_INVARIANT: '1',
    POWERSHELL_TELEMETRY_OPTOUT: '1',
    DOTNET_ROOT: need('pwsh').replace(/bin\/pwsh$/, 'lib/dotnet'),
  };
  const { stdout, stderr } = await box.run(
    need('pwsh'),
    ['-NoProfile', '-File', box.write('complete.ps1', script)],
    { env },
  );
  expect(stdout.trim().split('\n'), stderr).toEqual([
    'tunnel',
    '--connections',
    'production',
    "production 'pre;calc'",
  ]);
});
