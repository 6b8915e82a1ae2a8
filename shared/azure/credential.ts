import {
  AzureCliCredential,
  AzureDeveloperCliCredential,
  AzurePowerShellCredential,
  ChainedTokenCredential,
  ManagedIdentityCredential,
  type TokenCredential,
} from '@azure/identity';
import { chooseIdentity } from './identity-choice.js';
import type { Environment } from './settings.js';

/** The app's managed identity on Azure; elsewhere, whoever is signed in to az, azd or Azure PowerShell. */
export function azureCredential(env: Environment): TokenCredential {
  const choice = chooseIdentity(env);
  if (choice.kind === 'managed') return new ManagedIdentityCredential({ clientId: choice.clientId });
  return new ChainedTokenCredential(
    new AzureCliCredential(),
    new AzureDeveloperCliCredential(),
    new AzurePowerShellCredential(),
  );
}
