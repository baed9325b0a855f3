mock_provider "aws" {
  mock_data "aws_availability_zones" {
    defaults = { names = ["us-west-2a", "us-west-2b", "us-west-2c", "us-west-2d"] }
  }
  mock_resource "aws_iam_role" {
    defaults = { arn = "arn:aws:iam::111122223333:role/mock" }
  }
  mock_resource "aws_launch_template" {
    defaults = { id = "lt-0123456789abcdef0" }
  }
}

variables {
  name                  = "coincide"
  region                = "us-west-2"
  namespace             = "coincide"
  bucket_arn            = "arn:aws:s3:::data"
  writable_prefixes     = ["stores/", "exports/"]
  source_buckets        = ["archive"]
  kubernetes_version    = "1.35"
  api_allowed_cidrs     = ["192.0.2.0/24"]
  worker_instance_types = ["m6i.2xlarge"]
  max_worker_nodes      = 5
}

run "pods_read_sources_and_write_only_stores_and_exports" {
  module {
    source = "./modules/cluster"
  }

  assert {
    condition = toset(flatten([
      for statement in jsondecode(aws_iam_role_policy.pod["pipeline"].policy).Statement :
      [for pair in setproduct(statement.Action, statement.Resource) : "${statement.Effect} ${pair[0]} ${trimprefix(pair[1], "arn:aws:s3:::")}"]
      ])) == toset([
      "Allow s3:ListBucket data",
      "Allow s3:ListBucket archive",
      "Allow s3:GetObject data/*",
      "Allow s3:GetObject archive/*",
      "Allow s3:PutObject data/stores/*",
      "Allow s3:PutObject data/exports/*",
      "Allow s3:DeleteObject data/exports/*",
    ])
    error_message = "The pods' rights are not exactly those listed."
  }
  assert {
    condition = one(jsondecode(aws_iam_role.pod["pipeline"].assume_role_policy).Statement).Condition.StringEquals == {
      "aws:RequestTag/eks-cluster-arn"            = aws_eks_cluster.this.arn
      "aws:RequestTag/kubernetes-namespace"       = "coincide"
      "aws:RequestTag/kubernetes-service-account" = "coincide"
    }
    error_message = "Only one service account of this cluster may take the role."
  }
  assert {
    condition     = one(aws_launch_template.node.metadata_options).http_tokens == "required" && one(aws_launch_template.node.metadata_options).http_put_response_hop_limit == 1
    error_message = "Pods must not reach their node's role."
  }
  assert {
    condition = alltrue([
      for statement in jsondecode(aws_iam_role_policy.pod["autoscaler"].policy).Statement :
      can(statement.Condition) || alltrue([for action in statement.Action : can(regex(":(Describe|Get)", action))])
    ])
    error_message = "The autoscaler may change only this cluster's nodes."
  }
}

run "nodes_are_private_and_only_workers_are_spot" {
  module {
    source = "./modules/cluster"
  }

  assert {
    condition     = { for name, pool in aws_eks_node_group.pool : name => [pool.capacity_type, one(pool.scaling_config).min_size, length(pool.taint)] } == { control = ["ON_DEMAND", 1, 0], workers = ["SPOT", 0, 1] }
    error_message = "Workers must be spot, tainted and able to shrink to nothing; the rest on demand."
  }
  assert {
    condition     = alltrue([for pool in aws_eks_node_group.pool : toset(pool.subnet_ids) == toset(aws_subnet.private[*].id)])
    error_message = "Nodes belong in the private subnets."
  }
  assert {
    condition     = aws_vpc_endpoint.s3.vpc_endpoint_type == "Gateway" && toset(aws_vpc_endpoint.s3.route_table_ids) == toset(aws_route_table_association.private[*].route_table_id)
    error_message = "Every node must reach S3 through the gateway endpoint."
  }
  assert {
    condition     = jsondecode(aws_eks_addon.before_nodes["vpc-cni"].configuration_values).enableNetworkPolicy == "true"
    error_message = "The network policy must be enforced."
  }
}
