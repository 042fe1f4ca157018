#!/usr/bin/env bash
# Run one campaign on a Ray cluster that lives as long as the Slurm job.
#
#     deploy/setup_node.sh                             # once, into a home folder that the nodes share
#     grbsearch fetch batse --out /scratch/me/batse    # on the login node, for its internet
#     sbatch --nodes=4 deploy/slurm.sh batse --out /scratch/me/batse
#
# The arguments are those of `grbsearch run`. If the job ends early, submit it again.
#SBATCH --job-name=grbsearch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

environment=${GRBSEARCH_ENV:-$HOME/grbsearch-env}
if [ ! -x "$environment/bin/grbsearch" ]; then
    echo "Error: no grbsearch in $environment. Run deploy/setup_node.sh, or set GRBSEARCH_ENV." >&2
    exit 2
fi
export PATH=$environment/bin:$PATH
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The ranks of a fit stay on their node. MPICH would spread them over the job through srun.
export HYDRA_LAUNCHER=fork HYDRA_RMK=user
# To choose the network that the nodes talk over, give this node's address on it:
# export GRBSEARCH_HEAD_ADDRESS=$(ip -4 -brief address show ib0 | awk -F'[ /]+' '{ print $3 }')

exec python -m grbsearch.engine.slurm grbsearch run "$@"
