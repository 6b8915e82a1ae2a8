targetScope = 'subscription'

@description('Names the resource group, rg-<name>, and tells this deployment from others.')
@minLength(1)
@maxLength(64)
param environmentName string

@description('A region that offers Flex Consumption. Take that of the Cosmos DB account.')
param location string

@description('The object id of whoever may put secrets into the vault. Empty: nobody.')
param operatorId string = ''

@description('The most instances that may run at once.')
@minValue(1)
@maxValue(1000)
param maximumInstances int = 40

@allowed([2048, 4096])
param instanceMemoryMb int = 2048

@description('Runs the app in a virtual network, and closes storage and the vault to the internet.')
param privateNetwork bool = false

@description('A /23 or larger that overlaps no network to be peered with.')
param addressSpace string = '10.213.0.0/23'

@description('A public address or range that may reach the vault although the network is private.')
param operatorAddress string = ''

@description('The client id of an Entra app registration. When set, every request needs its token as well as the key.')
param entraClientId string = ''

@description('Comma-separated client ids of the applications that may call. Empty: only that registration.')
param entraCallers string = ''

var suffix = uniqueString(subscription().id, environmentName, location)
var tags = { 'azd-env-name': environmentName }

resource group 'Microsoft.Resources/resourceGroups@2024-03-01' = {
  name: 'rg-${environmentName}'
  location: location
  tags: tags
}

module services 'services.bicep' = {
  name: 'services'
  scope: group
  params: {
    location: location
    suffix: suffix
    tags: tags
    privateNetwork: privateNetwork
    operatorAddress: operatorAddress
  }
}

module access 'access.bicep' = {
  name: 'access'
  scope: group
  params: {
    appPrincipalId: services.outputs.identityPrincipalId
    operatorId: operatorId
    storageName: services.outputs.storageName
    vaultName: services.outputs.vaultName
    insightsName: services.outputs.insightsName
  }
}

module network 'network.bicep' = if (privateNetwork) {
  name: 'network'
  scope: group
  params: {
    location: location
    suffix: suffix
    tags: tags
    addressSpace: addressSpace
    storageName: services.outputs.storageName
    vaultName: services.outputs.vaultName
  }
}

module app 'app.bicep' = {
  name: 'app'
  scope: group
  params: {
    location: location
    suffix: suffix
    tags: tags
    identityName: services.outputs.identityName
    storageName: services.outputs.storageName
    packageContainer: services.outputs.packageContainer
    vaultName: services.outputs.vaultName
    insightsName: services.outputs.insightsName
    subnetId: privateNetwork ? network.outputs.appSubnetId : ''
    maximumInstances: maximumInstances
    instanceMemoryMb: instanceMemoryMb
    entraClientId: entraClientId
    entraCallers: entraCallers
  }
  dependsOn: [access]
}

output AZURE_RESOURCE_GROUP string = group.name
output RANGEFERRY_APP_NAME string = app.outputs.name
output RANGEFERRY_URL string = app.outputs.url
output RANGEFERRY_VAULT_NAME string = services.outputs.vaultName
output RANGEFERRY_PRINCIPAL_ID string = services.outputs.identityPrincipalId
