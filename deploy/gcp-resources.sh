#!/usr/bin/env bash
# Create the network, firewall and workers' account that gcp.yaml uses.
#
#     deploy/gcp-resources.sh PROJECT BUCKET SSH_FROM
#
# BUCKET is the name of an existing bucket in PROJECT.
# SSH_FROM is the addresses that may use SSH, such as 203.0.113.7/32. At most a /16.
set -euo pipefail

if [ $# != 3 ] || ! [[ $3 =~ ^([0-9]{1,3}\.){3}[0-9]{1,3}/(1[6-9]|2[0-9]|3[0-2])$ ]]; then
    sed -n '2,7s/^# \{0,1\}//p' "$0" >&2
    exit 2
fi
export CLOUDSDK_CORE_PROJECT=$1
bucket=${2#gs://}
ssh_from=$3
nodes=10.42.0.0/20

gcloud services enable compute.googleapis.com iam.googleapis.com cloudresourcemanager.googleapis.com
gcloud iam service-accounts create grbsearch-worker
gcloud compute networks create grbsearch --subnet-mode=custom
gcloud compute networks subnets create grbsearch --network=grbsearch --region=us-central1 \
    --range="$nodes"
gcloud compute firewall-rules create grbsearch-nodes --network=grbsearch --allow=tcp,udp,icmp \
    --source-ranges="$nodes"
gcloud compute firewall-rules create grbsearch-ssh --network=grbsearch --allow=tcp:22 \
    --source-ranges="$ssh_from"
gcloud storage buckets add-iam-policy-binding "gs://$bucket" --role=roles/storage.objectViewer \
    --member="serviceAccount:grbsearch-worker@$1.iam.gserviceaccount.com"
