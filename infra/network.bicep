// A network for the app, with private endpoints for its storage and vault. Peer it with a private source's.

param location string
param suffix string
param tags object
param addressSpace string
param storageName string
param vaultName string

var storageId = resourceId('Microsoft.Storage/storageAccounts', storageName)
var storageDomain = environment().suffixes.storage
var links = [
  { group: 'blob', target: storageId, zone: 'privatelink.blob.${storageDomain}' }
  { group: 'queue', target: storageId, zone: 'privatelink.queue.${storageDomain}' }
  { group: 'table', target: storageId, zone: 'privatelink.table.${storageDomain}' }
  { group: 'vault', target: resourceId('Microsoft.KeyVault/vaults', vaultName), zone: 'privatelink.vaultcore.azure.net' }
]

resource network 'Microsoft.Network/virtualNetworks@2023-11-01' = {
  name: 'vnet-rangeferry-${suffix}'
  location: location
  tags: tags
  properties: {
    addressSpace: { addressPrefixes: [addressSpace] }
    subnets: [
      {
        name: 'app'
        properties: {
          addressPrefix: cidrSubnet(addressSpace, 24, 0)
          delegations: [
            {
              name: 'functions'
              properties: { serviceName: 'Microsoft.App/environments' }
            }
          ]
        }
      }
      {
        name: 'endpoints'
        properties: { addressPrefix: cidrSubnet(addressSpace, 24, 1) }
      }
    ]
  }
}

resource zones 'Microsoft.Network/privateDnsZones@2020-06-01' = [for link in links: {
  name: link.zone
  location: 'global'
  tags: tags
}]

resource zoneLinks 'Microsoft.Network/privateDnsZones/virtualNetworkLinks@2020-06-01' = [for (link, index) in links: {
  parent: zones[index]
  name: link.group
  location: 'global'
  properties: {
    virtualNetwork: { id: network.id }
    registrationEnabled: false
  }
}]

// One at a time: each changes the subnet, and Azure refuses concurrent changes to it.
@batchSize(1)
resource endpoints 'Microsoft.Network/privateEndpoints@2023-11-01' = [for link in links: {
  name: 'pep-${link.group}-${suffix}'
  location: location
  tags: tags
  properties: {
    subnet: { id: '${network.id}/subnets/endpoints' }
    privateLinkServiceConnections: [
      {
        name: link.group
        properties: {
          privateLinkServiceId: link.target
          groupIds: [link.group]
        }
      }
    ]
  }
}]

resource records 'Microsoft.Network/privateEndpoints/privateDnsZoneGroups@2023-11-01' = [for (link, index) in links: {
  parent: endpoints[index]
  name: 'default'
  properties: {
    privateDnsZoneConfigs: [
      {
        name: link.group
        properties: { privateDnsZoneId: zones[index].id }
      }
    ]
  }
}]

output appSubnetId string = '${network.id}/subnets/app'
